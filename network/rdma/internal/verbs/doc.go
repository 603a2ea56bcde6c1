// Package verbs has all calls of librdmacm and libibverbs. It is empty without the tag rdma.
package verbs
