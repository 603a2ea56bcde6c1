package superpeer

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"unsafe"

	"go.etcd.io/etcd/api/v3/version"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/lease"
)

var errWrongEtcd = errors.New("this program was built with a version of etcd that a superpeer cannot use")

// internals point to parts of etcd for which it has no settings. They may be changed only between
// NewServer and Start. This is the only file that depends on the names of etcd's private fields.
type internals struct {
	// lessor keeps the leases' times.
	lessor *lease.Lessor
	// raft sends raft's messages, through streams and pipeline. requests carries all else to other members.
	raft                        *rafthttp.Transport
	streams, pipeline, requests *http.RoundTripper
}

// internalsOf fails if the program was built with a version of etcd that has other fields.
func internalsOf(etcd *etcdserver.EtcdServer) (in internals, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w, %s: build it with the version in ramkeep's go.mod (%v)", errWrongEtcd, version.Version, cause)
		}
	}()
	server := reflect.ValueOf(etcd).Elem()
	in.lessor = field[lease.Lessor](server, "lessor")
	in.requests = field[http.RoundTripper](server, "peerRt")
	in.raft = (*field[rafthttp.Transporter](server.FieldByName("r"), "transport")).(*rafthttp.Transport)
	raft := reflect.ValueOf(in.raft).Elem()
	in.streams = field[http.RoundTripper](raft, "streamRt")
	in.pipeline = field[http.RoundTripper](raft, "pipelineRt")
	return in, nil
}

// field points to a field of a struct, exported or not. It panics unless there is one of that type.
func field[T any](parent reflect.Value, name string) *T {
	value := parent.FieldByName(name)
	if value.Type() != reflect.TypeFor[T]() {
		panic(fmt.Sprintf("the field %s is a %s", name, value.Type()))
	}
	return (*T)(unsafe.Pointer(value.UnsafeAddr()))
}
