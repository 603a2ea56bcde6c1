package app_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/replication"
)

func TestEmbeddedNodeHasTheCallsOfTheClient(t *testing.T) {
	for remote, embedded := range map[reflect.Value]reflect.Value{
		reflect.ValueOf(client.Names{}):     reflect.ValueOf(replication.Names{}),
		reflect.ValueOf(new(client.Client)): reflect.ValueOf(new(replication.Store)),
	} {
		for method, call := range remote.Methods() {
			if method.Name != "Close" && method.Name != "Names" {
				require.Equal(t, call.Type(), embedded.MethodByName(method.Name).Type(), method.Name)
			}
		}
	}
}
