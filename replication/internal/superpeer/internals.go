package superpeer

import (
	"errors"
	"expvar"
	"fmt"
	"net/http"
	"reflect"
	"unsafe"

	"go.etcd.io/etcd/api/v3/version"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/lease"
)

var errWrongEtcd = errors.New("this program was built with a version of etcd that a superpeer cannot use")

func wrongEtcd(cause error) error {
	return fmt.Errorf("%w: in etcd %s, %w; build it with the version in ramkeep's go.mod",
		errWrongEtcd, version.Version, cause)
}

// internals point to private parts of etcd. This is the only file that depends on their names.
//
// A superpeer must change two things for which etcd has neither a setting nor a hook:
//
//   - A leader that wakes from a pause revokes the leases of healthy nodes. [carefulLessor] prevents
//     that, and has to stand between etcd and its own lessor.
//   - etcd's HTTP transports obey the environment's proxy settings, and need the name server for each
//     connection. [network.takeOver] makes them dial as the rest of the node does.
//
// The other ways are a fork of etcd, which a program that embeds a node would not inherit, and changing
// the environment of the whole process. If a later etcd lacks one of these parts, the superpeer refuses to
// start, since it would seem to work without them. The parts may be changed only between NewServer and Start.
type internals struct {
	// lessor keeps the leases' times.
	lessor *lease.Lessor
	// raft sends raft's messages, through streams and pipeline. requests carries all else to other members.
	raft                        *rafthttp.Transport
	streams, pipeline, requests *http.RoundTripper
	// raftStatus is raft's status as JSON, for the member that the process has started last.
	raftStatus expvar.Var
}

// internalsOf takes etcd's EtcdServer struct. It fails if that has other fields than are expected.
func internalsOf(server reflect.Value) (internals, error) {
	var (
		in        internals
		transport *rafthttp.Transporter
	)
	err := errors.Join(
		locate(&in.lessor, server, "lessor"),
		locate(&in.requests, server, "peerRt"),
		locate(&transport, server, "r", "transport"),
	)
	if err != nil {
		return in, wrongEtcd(err)
	}
	if in.raft, _ = (*transport).(*rafthttp.Transport); in.raft == nil {
		return in, wrongEtcd(fmt.Errorf("raft's transport is a %T", *transport))
	}
	raft := reflect.ValueOf(in.raft).Elem()
	if err := errors.Join(locate(&in.streams, raft, "streamRt"), locate(&in.pipeline, raft, "pipelineRt")); err != nil {
		return in, wrongEtcd(err)
	}
	if in.raftStatus = expvar.Get("raft.status"); in.raftStatus == nil {
		return in, wrongEtcd(errors.New("there is no expvar called raft.status"))
	}
	return in, nil
}

// locate sets a pointer to a field of a struct, exported or not. A longer path leads through nested structs.
func locate[T any](pointer **T, value reflect.Value, path ...string) error {
	for _, name := range path {
		parent := value.Type()
		if parent.Kind() != reflect.Struct || !value.FieldByName(name).IsValid() {
			return fmt.Errorf("%v has no field %s", parent, name)
		}
		value = value.FieldByName(name)
	}
	if want := reflect.TypeFor[T](); value.Type() != want {
		return fmt.Errorf("the field %s has the type %v in place of %v", path[len(path)-1], value.Type(), want)
	}
	*pointer = (*T)(unsafe.Pointer(value.UnsafeAddr()))
	return nil
}
