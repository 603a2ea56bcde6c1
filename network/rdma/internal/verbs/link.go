//go:build rdma && linux && cgo

package verbs

/*
#include <arpa/inet.h>
#include <rdma/rdma_cma.h>

static struct ibv_mr *register_memory(struct ibv_pd *pd, void *memory, size_t size) {
	return ibv_reg_mr(pd, memory, size, IBV_ACCESS_LOCAL_WRITE);
}

static int post_receive(struct ibv_qp *qp, struct ibv_mr *mr, uint64_t index, size_t offset, uint32_t size) {
	struct ibv_sge piece = {.addr = (uintptr_t)mr->addr + offset, .length = size, .lkey = mr->lkey};
	struct ibv_recv_wr request = {.wr_id = index, .sg_list = &piece, .num_sge = 1}, *bad;
	return ibv_post_recv(qp, &request, &bad);
}

static int post_send(struct ibv_qp *qp, struct ibv_mr *mr, enum ibv_wr_opcode opcode, uint64_t index, size_t offset, uint32_t size, uint32_t note) {
	struct ibv_sge piece = {.addr = (uintptr_t)mr->addr + offset, .length = size, .lkey = mr->lkey};
	struct ibv_send_wr request = {
		.wr_id = index, .sg_list = &piece, .num_sge = size > 0, .opcode = opcode, .send_flags = IBV_SEND_SIGNALED, .imm_data = htonl(note),
	}, *bad;
	return ibv_post_send(qp, &request, &bad);
}

static uint32_t note_of(struct ibv_wc *done) { return ntohl(done->imm_data); }
*/
import "C"

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/network/rdma/internal/stream"
)

const queueDepth = stream.SendQueue + stream.ReceiveBuffers

// link is a queue pair with its memory, which has the send buffers and then the receive buffers. The
// peer has no key to it.
type link struct {
	*endpoint
	memory      []byte
	region      *C.struct_ibv_mr
	domain      *C.struct_ibv_pd
	notices     *C.struct_ibv_comp_channel
	queue       *C.struct_ibv_cq
	completions channel
	watching    sync.WaitGroup

	// Of Wait.
	polled [queueDepth]C.struct_ibv_wc
}

// open leaves it to Close to free what it has made.
func (l *link) open() (err error) {
	device := l.id.verbs
	l.memory, err = unix.Mmap(-1, 0, (stream.Window+stream.ReceiveBuffers)*stream.BufferSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	if err != nil {
		return fmt.Errorf("map the buffers: %w", err)
	}
	if l.domain, err = C.ibv_alloc_pd(device); l.domain == nil {
		return failure("allocate a protection domain", -1, err)
	}
	if l.region, err = C.register_memory(l.domain, unsafe.Pointer(&l.memory[0]), C.size_t(len(l.memory))); l.region == nil {
		return fmt.Errorf("%w; raise the limit on locked memory (ulimit -l, or LimitMEMLOCK in a systemd unit)", failure("register the buffers", -1, err))
	}
	if l.notices, err = C.ibv_create_comp_channel(device); l.notices == nil {
		return failure("create a completion channel", -1, err)
	}
	if l.completions, err = watch(int(l.notices.fd)); err != nil {
		return err
	}
	if l.queue, err = C.ibv_create_cq(device, queueDepth, nil, l.notices, 0); l.queue == nil {
		return failure("create a completion queue", -1, err)
	}
	result, err := C.rdma_create_qp(l.id, l.domain, &C.struct_ibv_qp_init_attr{
		send_cq: l.queue, recv_cq: l.queue, qp_type: C.IBV_QPT_RC,
		cap: C.struct_ibv_qp_cap{max_send_wr: stream.SendQueue, max_recv_wr: stream.ReceiveBuffers, max_send_sge: 1, max_recv_sge: 1},
	})
	err = failure("create a queue pair", result, err)
	for i := 0; i < stream.ReceiveBuffers && err == nil; i++ {
		err = l.Post(i)
	}
	return err
}

func (l *link) Addresses() (local, remote netip.AddrPort) {
	return fromSockaddr(C.rdma_get_local_addr(l.id)), fromSockaddr(C.rdma_get_peer_addr(l.id))
}

func (l *link) SendBuffer(index int) []byte {
	return l.memory[index*stream.BufferSize:][:stream.BufferSize]
}

func (l *link) ReceiveBuffer(index int) []byte { return l.SendBuffer(stream.Window + index) }

// refusal is for the verbs that return errno.
func refusal(call string, result C.int) error {
	return failure(call, result, unix.Errno(max(result, -result)))
}

func (l *link) Send(index, size int, note uint32) error {
	return refusal("send", C.post_send(l.id.qp, l.region, C.IBV_WR_SEND_WITH_IMM, C.uint64_t(index), C.size_t(index*stream.BufferSize), C.uint32_t(size), C.uint32_t(note)))
}

// Probe writes no bytes, for which it needs no key.
func (l *link) Probe(index int) error {
	return refusal("probe", C.post_send(l.id.qp, l.region, C.IBV_WR_RDMA_WRITE, C.uint64_t(index), 0, 0, 0))
}

func (l *link) Post(index int) error {
	return refusal("post a buffer", C.post_receive(l.id.qp, l.region, C.uint64_t(index), C.size_t((stream.Window+index)*stream.BufferSize), stream.BufferSize))
}

// Wait looks once more after it has asked for a notice, which comes only for later completions.
func (l *link) Wait(dst []stream.Completion) (_ []stream.Completion, err error) {
	var ended error
	for before, asked := len(dst), false; ; asked = !asked {
		switch dst, err = l.poll(dst); {
		case err != nil || len(dst) > before:
			return dst, err
		case ended != nil:
			return dst, unix.ECONNRESET
		case !asked:
			ended = refusal("ask for a notice", C.ibv_req_notify_cq(l.queue, 0))
		default:
			ended = l.completions.await(l.takeNotice)
		}
	}
}

func (l *link) takeNotice() error {
	var queue *C.struct_ibv_cq
	var context unsafe.Pointer
	if result, errno := C.ibv_get_cq_event(l.notices, &queue, &context); result != 0 {
		return errno
	}
	C.ibv_ack_cq_events(queue, 1)
	return nil
}

func (l *link) poll(dst []stream.Completion) ([]stream.Completion, error) {
	count := C.ibv_poll_cq(l.queue, queueDepth, &l.polled[0])
	if count < 0 {
		return dst, errors.New("the completion queue has failed")
	}
	for i := range l.polled[:count] {
		done := &l.polled[i]
		if done.status != C.IBV_WC_SUCCESS {
			return dst, fmt.Errorf("%w (%s)", unix.ECONNRESET, C.GoString(C.ibv_wc_status_str(done.status)))
		}
		dst = append(dst, stream.Completion{Received: done.opcode == C.IBV_WC_RECV, Index: int(done.wr_id), Size: int(done.byte_len), Note: uint32(C.note_of(done))})
	}
	return dst, nil
}

// Break does not count on the flush of the queues, which some drivers leave out.
func (l *link) Break() {
	C.rdma_disconnect(l.id)
	l.completions.interrupt()
}

func (l *link) Close() {
	l.channel.interrupt()
	l.watching.Wait()
	if l.id.qp != nil {
		C.rdma_destroy_qp(l.id)
	}
	if l.queue != nil {
		C.ibv_destroy_cq(l.queue)
	}
	if l.completions.close(); l.notices != nil {
		C.ibv_destroy_comp_channel(l.notices)
	}
	if l.region != nil {
		C.ibv_dereg_mr(l.region)
	}
	if l.domain != nil {
		C.ibv_dealloc_pd(l.domain)
	}
	if l.memory != nil {
		_ = unix.Munmap(l.memory) // It is whole.
	}
	l.close()
}
