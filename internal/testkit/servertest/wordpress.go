//go:build unix

package servertest

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

const wordPressSource = "/usr/share/wordpress"

// WordPress is a blog on MariaDB, which serves /xmlrpc.php, and its REST API at /index.php. It has a plugin that acts once a post
// is saved: it takes two more seconds if the title starts with "slow", and redirects if with "redirect".
type WordPress struct {
	// Server is PHP.
	*Server
	// Address is HOST:PORT.
	Address string
	dir     string
}

// wordPressEntry has each request hold a shared lock to its end, so that a count can wait for them all.
const wordPressEntry = `<?php
$running = fopen(__DIR__ . '/running', 'c');
flock($running, LOCK_SH);
define('ABSPATH', __DIR__ . '/');
`

// wordPressFiles make a site that shares Debian's code, and has settings and content of its own.
var wordPressFiles = map[string]string{
	"xmlrpc.php": wordPressEntry + `require '` + wordPressSource + `/xmlrpc.php';`,
	"index.php":  wordPressEntry + `require ABSPATH . 'wp-load.php'; wp();`,

	"wp-config.php": `<?php
define('DB_HOST', 'localhost:' . __DIR__ . '/socket');
define('DB_NAME', 'blog');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_CHARSET', 'utf8mb4');
define('WP_SITEURL', 'http://127.0.0.1');
define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
$table_prefix = 'wp_';
require ABSPATH . 'wp-settings.php';`,

	"install.php": `<?php
define('ABSPATH', __DIR__ . '/');
define('WP_INSTALLING', true);
require ABSPATH . 'wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';
wp_install('Tests', '` + User + `', 'nobody@example.invalid', false, '', '` + Password + `');`,

	"password.php": `<?php
define('ABSPATH', __DIR__ . '/');
require ABSPATH . 'wp-load.php';
echo WP_Application_Passwords::create_new_application_password(1, ['name' => 'tests'])[0];`,

	"wp-content/mu-plugins/tests.php": `<?php
add_filter('wp_is_application_passwords_available', fn() => true); // without HTTPS
add_filter('pre_wp_mail', fn() => true);
add_filter('pre_http_request', fn() => new WP_Error('offline'));
add_action('save_post_post', function ($id, $post) {
	if (str_starts_with($post->post_title, 'slow')) {
		sleep(2);
	}
	if (str_starts_with($post->post_title, 'redirect')) {
		wp_redirect('/saved');
		exit;
	}
}, 10, 2);`,
}

// StartWordPress installs one, which takes some seconds.
func StartWordPress(t testing.TB) *WordPress {
	needFile(t, wordPressSource+"/xmlrpc.php", "WordPress")
	if command(t, "php", "-r", "exit(extension_loaded('mysqli') ? 0 : 1);").Run() != nil {
		outside.Missing(t, "PHP's mysqli extension")
	}
	w := &WordPress{Address: rpctest.FreeAddress(t), dir: tempDir(t)}
	w.startDatabase(t)
	for _, name := range []string{"wp-admin", "wp-includes", "wp-load.php", "wp-settings.php"} {
		must(t, os.Symlink(filepath.Join(wordPressSource, name), w.path(name)))
	}
	for name, text := range wordPressFiles {
		rpctest.WriteFile(t, w.path(name), text)
	}
	output(t, command(t, "php", w.path("install.php")))
	php := command(t, "php", "-d", "post_max_size=64M", "-d", "memory_limit=512M", "-S", w.Address, "-t", w.dir)
	php.Env = append(os.Environ(), "PHP_CLI_SERVER_WORKERS=4")
	w.Server = serve(t, "tcp", w.Address, php)
	return w
}

func (w *WordPress) path(name string) string { return filepath.Join(w.dir, name) }

func (w *WordPress) startDatabase(t testing.TB) {
	me, err := user.Current()
	must(t, err)
	shared := []string{"--no-defaults", "--datadir=" + w.path("database"), "--user=" + me.Username, "--innodb-log-file-size=8M"}
	output(t, command(t, "mariadb-install-db", append(shared, "--auth-root-authentication-method=normal")...))
	socket := w.path("socket")
	serve(t, "unix", socket, command(t, "mariadbd", append(shared, "--skip-networking", "--socket="+socket)...))
	w.query(t, "CREATE DATABASE blog")
}

func (w *WordPress) query(t testing.TB, sql string) string {
	return output(t, command(t, "mariadb", "--no-defaults", "--user=root", "--socket="+w.path("socket"), "-Ne", sql))
}

// ApplicationPassword makes one for [User], which both XML-RPC and the REST API take.
func (w *WordPress) ApplicationPassword(t testing.TB) string {
	return output(t, command(t, "php", w.path("password.php")))
}

// Posts counts the posts and uploads with a title, in the database, once no request is running.
func (w *WordPress) Posts(t testing.TB, title string) int {
	t.Helper()
	running, err := os.Create(w.path("running"))
	must(t, err)
	defer running.Close()
	must(t, syscall.Flock(int(running.Fd()), syscall.LOCK_EX))
	const count = "SELECT count(*) FROM blog.wp_posts WHERE post_type <> 'revision' AND post_title = x'%x'"
	n, err := strconv.Atoi(strings.TrimSpace(w.query(t, fmt.Sprintf(count, title))))
	must(t, err)
	return n
}

// PostIDs has the ids of all posts in the database, by their titles.
func (w *WordPress) PostIDs(t testing.TB) map[string][]string {
	t.Helper()
	return idsByKey(w.query(t, "SELECT post_title, ID FROM blog.wp_posts WHERE post_type <> 'revision'"))
}

// InMaintenance calls f while the blog is in maintenance mode, as during an update.
func (w *WordPress) InMaintenance(t testing.TB, f func()) {
	flag := rpctest.WriteFile(t, w.path(".maintenance"), "<?php $upgrading = time();")
	defer func() { must(t, os.Remove(flag)) }()
	f()
}

// WithoutDatabase calls f while the blog cannot reach its database.
func (w *WordPress) WithoutDatabase(t testing.TB, f func()) {
	must(t, os.Rename(w.path("socket"), w.path("hidden")))
	defer func() { must(t, os.Rename(w.path("hidden"), w.path("socket"))) }()
	f()
}
