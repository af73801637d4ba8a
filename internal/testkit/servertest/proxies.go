//go:build unix

package servertest

import (
	"crypto/md5"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// Nginx runs one server block with these directives, and returns its HOST:PORT.
func Nginx(t testing.TB, directives string) string {
	dir := tempDir(t)
	address := rpctest.FreeAddress(t)
	settings := rpctest.WriteFile(t, filepath.Join(dir, "nginx.conf"), fmt.Sprintf(`daemon off; master_process off; pid nginx.pid;
events {}
http {
	access_log off;
	client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
	server { listen %s; %s }
}`, address, directives))
	serve(t, "tcp", address, command(t, "nginx", "-p", dir, "-c", settings, "-e", "stderr"))
	return address
}

// HAProxy runs one listen section with these lines, and returns its HOST:PORT.
func HAProxy(t testing.TB, lines string) string {
	address := rpctest.FreeAddress(t)
	settings := rpctest.WriteFile(t, filepath.Join(tempDir(t), "haproxy.cfg"), fmt.Sprintf(`global
	maxconn 32
listen site
	mode http
	bind %s
	timeout connect 10s
	timeout client 60s
	%s
`, address, lines))
	serve(t, "tcp", address, command(t, "haproxy", "-db", "-f", settings))
	return address
}

const apacheModules = "/usr/lib/apache2/modules"

// DigestProxy runs an Apache that wants Digest credentials before it passes a request to upstream. Both are HOST:PORT.
func DigestProxy(t testing.TB, upstream string) string {
	needFile(t, apacheModules+"/mod_auth_digest.so", "Apache")
	dir := tempDir(t)
	address := rpctest.FreeAddress(t)
	users := fmt.Sprintf("%s:site:%x\n", User, md5.Sum([]byte(User+":site:"+Password)))
	must(t, os.WriteFile(filepath.Join(dir, "users"), []byte(users), 0o644))
	modules := ""
	for _, name := range []string{
		"mpm_event", "authn_core", "authn_file", "authz_core", "authz_user", "auth_digest", "proxy", "proxy_http",
	} {
		modules += fmt.Sprintf("LoadModule %[1]s_module %[2]s/mod_%[1]s.so\n", name, apacheModules)
	}
	settings := rpctest.WriteFile(t, filepath.Join(dir, "apache.conf"), modules+fmt.Sprintf(`ServerName localhost
Listen %s
User nobody
Group nogroup
DefaultRuntimeDir .
PidFile pid
ErrorLog /dev/stderr
<Location />
	AuthType Digest
	AuthName site
	AuthUserFile users
	Require valid-user
	ProxyPass http://%s/
</Location>
`, address, upstream))
	serve(t, "tcp", address, command(t, "apache2", "-X", "-d", dir, "-f", settings))
	return address
}
