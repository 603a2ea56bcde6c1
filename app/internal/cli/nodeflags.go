package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/admin"
	"github.com/ramkeep/ramkeep/app/internal/remote"
	"github.com/ramkeep/ramkeep/app/internal/secret"
	"github.com/ramkeep/ramkeep/replication"
)

// nodeFlags are those of a command that talks to a node.
type nodeFlags struct {
	cmd     *cobra.Command
	address *string
	// dialer has the login once check has passed.
	dialer       remote.Dialer
	passwordFile string
	tls          bool
	credentials  replication.Credentials
}

var nodeFlagNames = []string{"addr", "timeout", "password-file", "tls", "ca-file", "cert-file", "key-file"}

func addNodeFlags(cmd *cobra.Command) *nodeFlags {
	f, flags := &nodeFlags{cmd: cmd, address: addAddrFlag(cmd)}, cmd.Flags()
	flags.DurationVar(&f.dialer.Timeout, "timeout", 30*time.Second, "how long the node may stay silent, or unable to serve")
	flags.StringVar(&f.passwordFile, "password-file", "", "read the password from `FILE`, not from "+secret.Variable)
	flags.BoolVar(&f.tls, "tls", false, "speak TLS, and trust the system's authorities")
	flags.StringVar(&f.credentials.CAFile, "ca-file", "", "speak TLS, and trust the authority in `FILE`")
	flags.StringVar(&f.credentials.CertFile, "cert-file", "", "speak TLS, and show the certificate in `FILE`")
	flags.StringVar(&f.credentials.KeyFile, "key-file", "", "the `FILE` with that certificate's key")
	return f
}

func (f *nodeFlags) check() (err error) {
	switch {
	case f.dialer.Timeout <= 0:
		return usageErrorf("--timeout is %s: want a positive duration such as 30s", f.dialer.Timeout)
	case (f.credentials.CertFile == "") != (f.credentials.KeyFile == ""):
		return usageErrorf("--cert-file and --key-file go together: give both")
	}
	f.dialer.Login.Password, err = secret.Read(f.passwordFile)
	if err == nil && (f.tls || f.credentials != replication.Credentials{}) {
		f.dialer.Login.TLS, err = f.credentials.TLSConfig()
	}
	if err != nil {
		return usageError{err}
	}
	return nil
}

// connect runs work with a connection to the node, which need not serve.
func (f *nodeFlags) connect(work func(context.Context, admin.Node) error) error {
	if err := f.check(); err != nil {
		return err
	}
	node, err := admin.Dial(f.cmd.Context(), f.dialer, *f.address)
	if err != nil {
		return err
	}
	defer node.Close()
	return work(f.cmd.Context(), node)
}

// serving is connect, but waits until the node serves.
func (f *nodeFlags) serving(work func(context.Context, admin.Node) error) error {
	return f.connect(func(ctx context.Context, node admin.Node) error {
		if err := node.AwaitServing(ctx); err != nil {
			return err
		}
		return work(ctx, node)
	})
}
