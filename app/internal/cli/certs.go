package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ramkeep/ramkeep/app/internal/certs"
)

const maxCertificateDays = 20 * 365

func newCertsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certs HOST[,HOST...]...",
		Short: "Make a CA, a certificate for each node, and a password",
		Long: `Make what the table [security] asks for, and list the files that were written.

Each argument is one node: the host of its node.address, and after commas any other
names or IP addresses by which it is reached. It gets HOST.crt and HOST.key. The
first run also makes ca.crt, ca.key and password, which later runs keep. Give each
node its two files, ca.crt and password. Keep ca.key off the nodes.`,
		Example: `  ramkeep certs 10.0.0.1 10.0.0.2 10.0.0.3
  ramkeep certs db4.example.com,10.0.0.4 --client shop
  ramkeep certs --renew 10.0.0.1`,
	}
	var request certs.Request
	cmd.Flags().StringVar(&request.Dir, "dir", "certs", "keep the files in `DIR`")
	cmd.Flags().BoolVar(&request.Renew, "renew", false, "replace certificates that exist; they keep their keys and names")
	clients := cmd.Flags().StringArray("client", nil, "also make a certificate for the client `NAME`, which cannot pass for a node; repeatable")
	days := cmd.Flags().Int("days", 825, "let the certificates last for `N` days")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, arg := range args {
			request.Subjects = append(request.Subjects, certs.Subject{Names: strings.Split(arg, ",")})
		}
		for _, name := range *clients {
			request.Subjects = append(request.Subjects, certs.Subject{Names: []string{name}, Client: true})
		}
		for _, subject := range request.Subjects {
			if err := subject.Check(); err != nil {
				return usageError{err}
			}
		}
		switch {
		case len(request.Subjects) == 0:
			return usageErrorf("name the host of at least one node, or a --client")
		case *days < 1 || *days > maxCertificateDays:
			return usageErrorf("--days is %d: want 1 to %d", *days, maxCertificateDays)
		case request.Dir == "":
			return usageErrorf("--dir is empty: want the path of a directory")
		}
		request.NotAfter = time.Now().AddDate(0, 0, *days)
		written, err := certs.Make(request)
		for _, path := range written {
			fmt.Fprintln(cmd.OutOrStdout(), path)
		}
		return err
	}
	return cmd
}
