//go:build rdma && linux && cgo

package verbs

/*
#cgo LDFLAGS: -lrdmacm -libverbs
#include <rdma/rdma_cma.h>

static struct rdma_conn_param *conn_param(struct rdma_cm_event *event) { return &event->param.conn; }

// The device repeats what was lost on the way. Credits see to it that a receive buffer is ready.
static int shake_hands(struct rdma_cm_id *id, int active, _GoString_ greeting) {
	struct rdma_conn_param param = {
		.private_data = _GoStringPtr(greeting), .private_data_len = _GoStringLen(greeting),
		.retry_count = 7, .rnr_retry_count = 6,
	};
	return active ? rdma_connect(id, &param) : rdma_accept(id, &param);
}
*/
import "C"

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ramkeep/ramkeep/network/rdma/internal/stream"
)

// resolveMillis bounds the look-up of a peer's hardware address, and that of the route.
const resolveMillis = 2000

var errDisconnected = errors.New("the peer has disconnected")

// Devices counts those that can be used.
func Devices() int {
	var count C.int
	list := C.rdma_get_devices(&count)
	if list == nil {
		return 0
	}
	C.rdma_free_devices(list)
	return int(count)
}

// failure returns nil unless a call has returned -1 and set errno.
func failure(call string, result C.int, errno error) error {
	switch {
	case result == 0:
		return nil
	case errors.Is(errno, unix.ENODEV), errors.Is(errno, unix.EADDRNOTAVAIL):
		return fmt.Errorf(`%s: %w: use the address of an interface that "rdma link" lists`, call, errno)
	default:
		return fmt.Errorf("%s: %w", call, errno)
	}
}

// endpoint is to the connection manager what a socket is to TCP. It has an event channel of its own.
type endpoint struct {
	id      *C.struct_rdma_cm_id
	events  *C.struct_rdma_event_channel
	channel channel
}

// newEndpoint takes over the ID of a request, or with nil makes one. If it fails, the ID is gone.
func newEndpoint(id *C.struct_rdma_cm_id) (_ *endpoint, err error) {
	e := &endpoint{id: id}
	defer func() {
		if err != nil {
			e.close()
		}
	}()
	if e.events, err = C.rdma_create_event_channel(); e.events == nil {
		return nil, failure("open the connection manager", -1, err)
	}
	if e.channel, err = watch(int(e.events.fd)); err != nil {
		return nil, err
	}
	var result C.int
	if id != nil {
		result, err = C.rdma_migrate_id(id, e.events)
	} else {
		result, err = C.rdma_create_id(e.events, &id, nil, C.RDMA_PS_TCP)
	}
	e.id = id
	return e, failure("create an endpoint", result, err)
}

func (e *endpoint) close() {
	if e.id != nil {
		C.rdma_destroy_id(e.id)
	}
	if e.channel.close(); e.events != nil {
		C.rdma_destroy_event_channel(e.events)
	}
}

// event is a copy, so that the original is acknowledged at once. Else closing would block.
type event struct {
	kind    C.enum_rdma_cm_event_type
	status  C.int
	id      *C.struct_rdma_cm_id
	greeted bool
}

func (e *endpoint) next(ctx context.Context) (next event, err error) {
	err = e.channel.awaitIn(ctx, func() error {
		var got *C.struct_rdma_cm_event
		if result, errno := C.rdma_get_cm_event(e.events, &got); result != 0 {
			return errno
		}
		defer C.rdma_ack_cm_event(got)
		next = event{kind: got.event, status: got.status, id: got.id}
		if param := C.conn_param(got); next.kind == C.RDMA_CM_EVENT_CONNECT_REQUEST && param.private_data != nil {
			next.greeted = strings.HasPrefix(C.GoStringN((*C.char)(param.private_data), C.int(param.private_data_len)), stream.Greeting)
		}
		return nil
	})
	return next, err
}

// expect waits for the event that ends a step, unless starting that has failed.
func (e *endpoint) expect(ctx context.Context, kind C.enum_rdma_cm_event_type, started error) error {
	if started != nil {
		return started
	}
	switch got, err := e.next(ctx); {
	case err != nil || got.kind == kind:
		return err
	case got.kind == C.RDMA_CM_EVENT_REJECTED:
		return fmt.Errorf("%w: nothing listens there, or the peer has no room or no locked memory for another connection", unix.ECONNREFUSED)
	case got.kind == C.RDMA_CM_EVENT_DISCONNECTED:
		return errDisconnected
	case got.status < 0:
		return failure(C.GoString(C.rdma_event_str(got.kind)), -1, unix.Errno(-got.status))
	default:
		return fmt.Errorf("%s, with status %d", C.GoString(C.rdma_event_str(got.kind)), got.status)
	}
}

// Dial connects to a [Port].
func Dial(ctx context.Context, to netip.AddrPort) (stream.Link, error) {
	e, err := newEndpoint(nil)
	if err != nil {
		return nil, err
	}
	result, err := C.rdma_resolve_addr(e.id, nil, toSockaddr(to), resolveMillis)
	if err = e.expect(ctx, C.RDMA_CM_EVENT_ADDR_RESOLVED, failure("resolve the address", result, err)); err == nil {
		result, err = C.rdma_resolve_route(e.id, resolveMillis)
		err = e.expect(ctx, C.RDMA_CM_EVENT_ROUTE_RESOLVED, failure("resolve the route", result, err))
	}
	if err != nil {
		e.close()
		return nil, err
	}
	return e.connect(ctx, 1)
}

// connect hands the endpoint to a new link, or closes it.
func (e *endpoint) connect(ctx context.Context, active C.int) (stream.Link, error) {
	l := &link{endpoint: e}
	if err := l.open(); err != nil {
		l.Close() // That rejects a request.
		return nil, SetupError{err}
	}
	result, errno := C.shake_hands(e.id, active, stream.Greeting)
	err := e.expect(ctx, C.RDMA_CM_EVENT_ESTABLISHED, failure("connect", result, errno))
	if errors.Is(err, errDisconnected) { // The peer's confirmation was lost, but what it has sent was not.
		l.completions.interrupt()
		return l, nil
	} else if err != nil {
		l.Close()
		return nil, err
	}
	l.watching.Go(func() {
		// This also ends with the error that Close causes.
		for got, err := e.next(context.Background()); err == nil; got, err = e.next(context.Background()) {
			if got.kind == C.RDMA_CM_EVENT_DISCONNECTED || got.kind == C.RDMA_CM_EVENT_DEVICE_REMOVAL {
				break
			}
		}
		l.completions.interrupt()
	})
	return l, nil
}

// Port listens for requests to connect.
type Port struct {
	Address netip.AddrPort
	*endpoint
}

// Listen binds an address.
func Listen(at netip.AddrPort, backlog int) (*Port, error) {
	e, err := newEndpoint(nil)
	if err != nil {
		return nil, err
	}
	result, err := C.rdma_bind_addr(e.id, toSockaddr(at))
	if result == 0 {
		result, err = C.rdma_listen(e.id, C.int(backlog))
	}
	if err := failure("bind", result, err); err != nil {
		e.close()
		return nil, err
	}
	return &Port{Address: fromSockaddr(C.rdma_get_local_addr(e.id)), endpoint: e}, nil
}

// Request must be accepted or rejected before its port is closed.
type Request struct {
	endpoint *endpoint
	// err says why it has no endpoint, and was rejected.
	err error
}

// SetupError reports that this host lacks something for a connection.
type SetupError struct{ error }

func (e SetupError) Unwrap() error { return e.error }

// Next returns a request from one who speaks the protocol. After an error, only Close is left.
func (p *Port) Next(ctx context.Context) (Request, error) {
	for {
		got, err := p.next(ctx)
		switch {
		case got.greeted && err == nil:
			e, err := newEndpoint(got.id) // Nobody may wait on the port meanwhile.
			return Request{e, err}, nil
		case got.kind == C.RDMA_CM_EVENT_CONNECT_REQUEST:
			C.rdma_reject(got.id, nil, 0)
			C.rdma_destroy_id(got.id)
		case got.kind == C.RDMA_CM_EVENT_DEVICE_REMOVAL:
			err = errors.New("the RDMA device was removed")
		}
		if err != nil {
			return Request{}, err
		}
	}
}

// Close frees the address.
func (p *Port) Close() { p.close() }

// Accept returns once the peer has confirmed.
func (r Request) Accept(ctx context.Context) (stream.Link, error) {
	if r.err != nil {
		return nil, SetupError{r.err}
	}
	return r.endpoint.connect(ctx, 0)
}

// Reject makes the peer's Dial fail.
func (r Request) Reject() {
	if r.err == nil {
		C.rdma_reject(r.endpoint.id, nil, 0)
		r.endpoint.close()
	}
}

func toSockaddr(address netip.AddrPort) *C.struct_sockaddr {
	raw := new(unix.RawSockaddrInet6) // It is the longer one, and starts like the other.
	binary.BigEndian.PutUint16((*[2]byte)(unsafe.Pointer(&raw.Port))[:], address.Port())
	if ip := address.Addr(); ip.Is4() {
		raw.Family, (*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr = unix.AF_INET, ip.As4()
	} else {
		raw.Family, raw.Addr = unix.AF_INET6, ip.As16()
	}
	return (*C.struct_sockaddr)(unsafe.Pointer(raw))
}

func fromSockaddr(address *C.struct_sockaddr) netip.AddrPort {
	raw := (*unix.RawSockaddrInet6)(unsafe.Pointer(address))
	ip := netip.AddrFrom16(raw.Addr)
	if raw.Family == unix.AF_INET {
		ip = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(raw)).Addr)
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&raw.Port))[:]))
}
