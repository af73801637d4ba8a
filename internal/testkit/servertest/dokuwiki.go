//go:build unix

package servertest

import (
	"crypto/md5"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const dokuWikiSource = "/usr/share/dokuwiki"

// DokuWiki is a wiki that serves /lib/exe/xmlrpc.php to those who log in. Nobody may change its page "closed".
type DokuWiki struct {
	// Address is HOST:PORT.
	Address string
	dir     string
}

// StartDokuWiki starts an empty one.
func StartDokuWiki(t testing.TB) *DokuWiki {
	needFile(t, dokuWikiSource+"/doku.php", "DokuWiki")
	w := &DokuWiki{Address: rpctest.FreeAddress(t), dir: tempDir(t)}
	for name := range strings.FieldsSeq("attic cache index locks log media media_attic media_meta meta pages tmp") {
		must(t, os.Mkdir(filepath.Join(w.dir, name), 0o700))
	}
	for name, text := range map[string]string{
		"first.php": "<?php define('DOKU_CONF', __DIR__ . '/');",
		"local.php": `<?php $conf = [
			'savedir' => __DIR__, 'useacl' => 1, 'remote' => 1, 'remoteuser' => '@user', 'updatecheck' => 0, 'dnslookups' => 0,
		] + $conf;`,
		"acl.auth.php":   "* @user 16\nclosed @user 1\n",
		"users.auth.php": fmt.Sprintf("%s:%x:Tests:nobody@example.invalid:user\n", User, md5.Sum([]byte(Password))),
	} {
		rpctest.WriteFile(t, filepath.Join(w.dir, name), text)
	}
	serve(t, "tcp", w.Address, command(t, "php", "-d", "auto_prepend_file="+filepath.Join(w.dir, "first.php"),
		"-d", "session.save_path="+filepath.Join(w.dir, "tmp"), "-S", w.Address, "-t", dokuWikiSource))
	return w
}

// Page returns a page's text from the wiki's own file, or "".
func (w *DokuWiki) Page(name string) string {
	text, _ := os.ReadFile(filepath.Join(w.dir, "pages", name+".txt"))
	return string(text)
}
