package tcp_test

import (
	"context"
	"fmt"
	"io"
	"log"

	"github.com/ramkeep/ramkeep/network/tcp"
)

func Example() {
	ctx, transport := context.Background(), tcp.New()
	listener, err := transport.Listen(ctx, "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	client, err := transport.Dial(ctx, listener.Addr().String())
	if err != nil {
		log.Fatal(err)
	}
	server, err := listener.Accept()
	if err != nil {
		log.Fatal(err)
	}
	defer listener.Close()
	defer server.Close()

	fmt.Fprint(client, "hello")
	client.Close()
	message, err := io.ReadAll(server)
	fmt.Println(string(message), err)
	// Output: hello <nil>
}
