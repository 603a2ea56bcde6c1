package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	ramkeep "github.com/ramkeep/ramkeep/app/client"
	"github.com/ramkeep/ramkeep/app/internal/certs"
	"github.com/ramkeep/ramkeep/app/internal/login"
	"github.com/ramkeep/ramkeep/app/internal/ports"
	"github.com/ramkeep/ramkeep/replication"
)

// pki is a directory that "ramkeep certs" has filled, with a node, a client, and a node whose time is over.
type pki string

const nodeName, clientName, expiredName = "127.0.0.1", "shop", "expired"

func newPKI(t *testing.T) pki {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "certs")
	run(t, 0, "", "certs", "--dir", dir, nodeName, "--client", clientName)
	_, err := certs.Make(certs.Request{Dir: dir, Subjects: []certs.Subject{{Names: []string{expiredName}}}, NotAfter: time.Now().Add(-time.Minute)})
	require.NoError(t, err)
	return pki(dir)
}

func (p pki) file(name string) string { return filepath.Join(string(p), name) }

func (p pki) password(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile(p.file("password"))
	require.NoError(t, err)
	return strings.TrimSpace(string(text))
}

func (p pki) settings(name string) []string {
	return []string{
		"security.password_file=" + p.file("password"), "security.ca_file=" + p.file("ca.crt"),
		"security.cert_file=" + p.file(name+".crt"), "security.key_file=" + p.file(name+".key"),
	}
}

func (p pki) flags(args ...string) []string {
	return append(args, "--password-file", p.file("password"), "--ca-file", p.file("ca.crt"),
		"--cert-file", p.file(clientName+".crt"), "--key-file", p.file(clientName+".key"))
}

// config trusts p, and shows a certificate of the issuer unless the name is empty.
func (p pki) config(t *testing.T, issuer pki, name string) *tls.Config {
	t.Helper()
	credentials := replication.Credentials{CAFile: p.file("ca.crt")}
	if name != "" {
		credentials.CertFile, credentials.KeyFile = issuer.file(name+".crt"), issuer.file(name+".key")
	}
	config, err := credentials.TLSConfig()
	require.NoError(t, err)
	return config
}

func (n node) port(offset uint16) string {
	address := netip.MustParseAddrPort(n.address)
	return netip.AddrPortFrom(address.Addr(), address.Port()+offset).String()
}

// knock tells whether a port turns a certificate down.
func knock(t *testing.T, address string, config *tls.Config) login.Refusal {
	t.Helper()
	socket, err := net.DialTimeout("tcp", address, patience)
	require.NoError(t, err)
	defer func() { _ = socket.Close() }()
	require.NoError(t, socket.SetDeadline(time.Now().Add(patience)))
	config = config.Clone()
	config.ServerName, config.NextProtos = nodeName, []string{"h2", "http/1.1"}
	config.MaxVersion = tls.VersionTLS12 // There the handshake itself has the verdict.
	return login.RefusalOf(tls.Client(socket, config).Handshake())
}

func fetch(t *testing.T, config *tls.Config, url, password string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	if password != "" {
		request.SetBasicAuth("anyone", password)
	}
	response, err := (&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(request)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

func TestSecuredClusterRefusesStrangersOnEveryPort(t *testing.T) {
	t.Parallel()
	own, other := newPKI(t), newPKI(t)
	addresses, err := ports.FreeBlocks(t.Context(), 4)
	require.NoError(t, err)
	c := &cluster{settings: append(small(own.settings(nodeName)...), "security.client_certificates=true", "logging.level=debug",
		"cluster.lease=5s", "cluster.request_timeout=1m", // Other tests may starve the nodes.
		fmt.Sprintf("cluster.superpeers=[%q,%q,%q]", addresses[0], addresses[1], addresses[2]))}
	for i, address := range addresses[:3] {
		c.nodes, c.dirs = append(c.nodes, node{address: address}), append(c.dirs, filepath.Join(t.TempDir(), "data"))
		c.start(t, i)
	}
	for _, n := range c.nodes {
		n.status(t, own.flags("--wait=1m")...)
	}
	first, password := c.nodes[0], own.password(t)
	run(t, 0, numberedLines(1000), own.flags("import", "-", "--addr", first.address)...)
	before := c.nodes[1].ask(t, 0, own.flags("export")...)

	strangers := map[string]*tls.Config{
		"none": own.config(t, own, ""), "of another CA": own.config(t, other, nodeName), "expired": own.config(t, own, expiredName),
	}
	for offset := range uint16(5) {
		const admin = 2
		require.Equal(t, login.None, knock(t, first.port(offset), own.config(t, own, nodeName)), "port +%d", offset)
		for name, config := range strangers {
			if offset != admin || name != "none" { // The health routes need none.
				require.Equal(t, login.ClientCertificate, knock(t, first.port(offset), config), "port +%d, certificate %s", offset, name)
			}
		}
		if offset != 0 && offset != admin {
			require.Equal(t, login.ClientCertificate, knock(t, first.port(offset), own.config(t, own, clientName)), "port +%d is for nodes", offset)
		}
	}

	site, shop := "https://"+first.port(2), own.config(t, own, clientName)
	for _, route := range []string{"/", "/metrics", "/page/cluster", "/debug/pprof/", "/debug/pprof/heap", "/livez", "/healthz", "/readyz"} {
		for _, try := range []struct {
			config   *tls.Config
			password string
			want     int
		}{{shop, password, 200}, {shop, "", 401}, {shop, "wrong", 401}, {strangers["none"], password, 403}} {
			if strings.HasSuffix(route, "z") {
				try.want = 200
			}
			status, _ := fetch(t, try.config, site+route, try.password)
			require.Equal(t, try.want, status, route)
		}
	}

	for remedy, args := range map[string][]string{
		"--ca-file, or give --tls":    nil,
		"certificate names":           {"--ca-file", other.file("ca.crt")},
		"valid certificate":           {"--ca-file", own.file("ca.crt"), "--password-file", own.file("password")},
		"from the cluster's CA":       append(own.flags(), "--cert-file", own.file("expired.crt"), "--key-file", own.file("expired.key")),
		"give its password":           append(own.flags(), "--password-file="),
		"check --password-file, or R": append(own.flags(), "--password-file", other.file("password")),
	} {
		require.Contains(t, run(t, 1, "intruder\n", append(args, "import", "-", "--addr", first.address)...).stderr.String(), remedy)
		require.Contains(t, first.ask(t, 1, append(args, "status", "--wait=1h")...), remedy)
	}
	for name, options := range map[string]ramkeep.Options{
		"plain": {Password: password}, "no password": {TLS: shop}, "wrong password": {TLS: shop, Password: "wrong"},
		"no certificate": {TLS: strangers["none"], Password: password}, "expired": {TLS: strangers["expired"], Password: password},
		"another CA": {TLS: other.config(t, other, clientName), Password: password},
	} {
		_, err := ramkeep.Dial(t.Context(), addresses[:3], options)
		require.ErrorIs(t, err, ramkeep.ErrDenied, name)
		require.NotContains(t, err.Error(), password)
	}

	// A node with the files of another cluster never becomes a member.
	intruder := serveCommand(t, t.TempDir(), append(append(c.settings, other.settings(nodeName)...), "node.address="+addresses[3])...).start(t)
	require.Eventually(t, func() bool { return strings.Contains(intruder.stderr.String(), "unknown authority") }, patience, 50*time.Millisecond, "%s", &intruder.stderr)
	require.Len(t, first.status(t, own.flags()...).Nodes, 3)
	requireSameLines(t, before, c.nodes[2].ask(t, 0, own.flags("export")...))

	client, err := ramkeep.Dial(t.Context(), []string{first.address}, ramkeep.Options{TLS: shop, Password: password})
	require.NoError(t, err)
	defer func() { require.NoError(t, client.Close()) }()
	large := []byte(strings.Repeat("large", 1<<20))
	ids, err := client.Create(t.Context(), large)
	require.NoError(t, err)
	first.kill(t)
	values, err := client.Get(t.Context(), ids...)
	require.NoError(t, err)
	require.Equal(t, large, values[0])

	for _, n := range c.nodes {
		require.NotContains(t, n.stderr.String(), password)
	}
	requirePrivate(t, c.dirs[0])
}

func requirePrivate(t *testing.T, root string) {
	t.Helper()
	files := 0
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		require.NoError(t, err)
		info, err := entry.Info()
		require.NoError(t, err)
		require.Zero(t, info.Mode().Perm()&0o077, "%s has mode %v", path, info.Mode())
		files++
		return nil
	}))
	require.Greater(t, files, 1)
}

func TestPasswordFromTheEnvironment(t *testing.T) {
	t.Parallel()
	const password = "RAMKEEP_PASSWORD=open sesame"
	with := func(p *process) *process {
		p.Env = append(p.Env, password)
		return p.start(t)
	}
	n := awaitServing(t, with(serveCommand(t, t.TempDir(), small()...)))
	require.Contains(t, n.ask(t, 1, "status"), "give its password")
	require.Contains(t, n.ask(t, 1, "status", "--tls"), "speaks no TLS")
	with(command(t, "status", "--addr", n.address)).exits(t, 0)
	require.NotContains(t, with(command(t, "config", "show")).exits(t, 0).stdout.String(), "sesame")

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	client, err := ramkeep.Dial(ctx, []string{n.address}, ramkeep.Options{Password: "open sesame"})
	require.NoError(t, err)
	require.NoError(t, client.Close())
}

func TestNodeRefusesToListenBeyondLoopbackUnprotected(t *testing.T) {
	t.Parallel()
	own := newPKI(t)
	const exposed = "node.address=192.0.2.1:7379" // Nothing binds it, as only the config is read.
	verdict := func(status int, settings ...string) string {
		args := []string{"config", "check"}
		for _, setting := range settings {
			args = append(args, "--set", setting)
		}
		return run(t, status, "", args...).stderr.String()
	}
	require.Regexp(t, `lacks a password and TLS.*ramkeep certs.*insecure = true`, verdict(2, exposed))
	require.Contains(t, verdict(2, "node.admin_address=:9000"), "node.admin_address")
	require.Contains(t, verdict(2, "node.peer_address=0.0.0.0:9000"), "lacks TLS")
	require.Contains(t, verdict(2, append(own.settings(nodeName)[1:], exposed)...), "lacks a password.")
	require.Contains(t, verdict(2, append(own.settings(nodeName), exposed, "security.client_tls=false")...), "lacks TLS")
	require.Contains(t, verdict(2, append(own.settings(nodeName), exposed)...), "not 192.0.2.1")
	require.Contains(t, verdict(2, own.settings(expiredName)...), "expired")
	require.Contains(t, verdict(2, own.settings(clientName)...), "other nodes would refuse")
	require.Contains(t, verdict(2, `cluster.etcd=["http://192.0.2.9:2379"]`), "without TLS")
	require.Contains(t, verdict(2, `cluster.etcd=["127.0.0.1:2379"]`, "security.etcd_ca_file=missing"), "missing")
	require.NotContains(t, verdict(2, "security.password=hunter2"), "hunter2")
	verdict(0, exposed, "security.insecure=true")
	run(t, 0, "", "certs", "--dir", string(own), "192.0.2.1")
	verdict(0, append(own.settings("192.0.2.1"), exposed)...)

	dir := filepath.Join(t.TempDir(), "data")
	require.Contains(t, serveCommand(t, dir, exposed).start(t).exits(t, 2).stderr.String(), "ramkeep certs")
	require.NoDirExists(t, dir)
}

func TestCertsKeepsWhatExists(t *testing.T) {
	t.Parallel()
	own := newPKI(t)
	before := fingerprint(t, string(own))
	require.Contains(t, run(t, 1, "", "certs", "--dir", string(own), "new", nodeName).stderr.String(), "--renew")
	for _, bad := range []string{"../up", "host:7379", "0.0.0.0", "CA", "a,"} {
		run(t, 2, "", "certs", "--dir", string(own), bad)
	}
	require.Equal(t, before, fingerprint(t, string(own)))
	require.Equal(t, own.file(nodeName+".crt")+"\n", run(t, 0, "", "certs", "--dir", string(own), "--renew", nodeName).stdout.String())
	run(t, 1, "", "certs", "--dir", string(own), "--renew", "never-made")
	run(t, 0, "", "certs", "--dir", string(own), "db.example,192.0.2.7")
	run(t, 0, "", "certs", "--dir", string(own), "--renew", "db.example", clientName)
	credentials := func(name string) replication.Credentials {
		return replication.Credentials{CAFile: own.file("ca.crt"), CertFile: own.file(name + ".crt"), KeyFile: own.file(name + ".key")}
	}
	require.NoError(t, credentials("db.example").Check("192.0.2.7:1"), "it keeps its names")
	require.Error(t, credentials(clientName).Check("localhost:1"), "a client does not become a node")
	require.NoError(t, os.Remove(own.file("ca.crt")))
	require.Contains(t, run(t, 1, "", "certs", "--dir", string(own), "--renew", nodeName).stderr.String(), "another --dir")
	for _, name := range []string{"ca.key", nodeName + ".key", "password"} {
		info, err := os.Stat(own.file(name))
		require.NoError(t, err)
		require.Equal(t, fs.FileMode(0o600), info.Mode().Perm(), name)
	}
}

func TestRunningNodeTakesUpOnlyAGoodCertificate(t *testing.T) {
	t.Parallel()
	own := newPKI(t)
	n := serve(t, t.TempDir(), small(own.settings(nodeName)...)...)
	await := func(line string) {
		require.Eventually(t, func() bool {
			return knock(t, n.address, own.config(t, own, "")) == login.None && strings.Contains(n.stderr.String(), line)
		}, patience, 100*time.Millisecond)
	}
	run(t, 0, "", "certs", "--dir", string(own), "--renew", nodeName)
	await("took up a new certificate")
	for _, suffix := range []string{".crt", ".key"} {
		require.NoError(t, os.Rename(own.file(expiredName+suffix), own.file(nodeName+suffix)))
	}
	await("keeping the last good certificate")
}

// Another cluster's superpeer stands in for the etcd.
func TestExternalEtcdOverTLS(t *testing.T) {
	t.Parallel()
	own := newPKI(t)
	addresses, err := ports.FreeBlocks(t.Context(), 2)
	require.NoError(t, err)
	etcd := serve(t, t.TempDir(), small(append(own.settings(nodeName), "node.address="+addresses[0])...)...)
	n := serve(t, t.TempDir(), small("node.address="+addresses[1], fmt.Sprintf("cluster.etcd=[%q]", etcd.port(3)), "cluster.etcd_prefix=/guest/",
		"replication.min_replicas=1", "security.etcd_ca_file="+own.file("ca.crt"),
		"security.etcd_cert_file="+own.file(nodeName+".crt"), "security.etcd_key_file="+own.file(nodeName+".key"))...)
	run(t, 0, "value\n", "import", "-", "--addr", n.address)
	require.Equal(t, "value\n", n.exportLines(t))
}

func TestEveryBackendKeepsItsFilesPrivate(t *testing.T) {
	t.Parallel()
	own := newPKI(t)
	for _, kind := range []string{"direct", "buffered", "raw"} {
		root := filepath.Join(t.TempDir(), "root")
		image := filepath.Join(root, "image")
		require.NoError(t, errors.Join(os.Mkdir(root, 0o700), os.WriteFile(image, nil, 0o644)))
		run(t, 0, "", "format", image, "--size", "24MiB")
		n := serve(t, filepath.Join(root, "data"), small(append(own.settings(nodeName), "device.kind="+kind, "device.raw.path="+image, "transport.kind=inproc")...)...)
		run(t, 0, "value\n", own.flags("import", "-", "--addr", n.address)...)
		requirePrivate(t, root)
	}
}
