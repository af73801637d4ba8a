package dialect

import (
	"strings"

	"github.com/srgpd/srgpd/xpc"
)

// These are the presets' [Preset.Secrets].

func odooSecrets(c *xpc.Call) []int {
	const master, password = 0, 2
	switch c.Method {
	case "execute", "execute_kw":
		if operation, _ := odooOperation(c); operation == "res.users.change_password" {
			return []int{password, odooArgs, odooKeywords}
		}
		return []int{password}
	case "create_database": // which also takes the new administrator's password
		return []int{master, 4}
	case "change_admin_password":
		return []int{master, 1}
	case "duplicate_database", "drop", "dump", "restore", "rename", "migrate_databases":
		return []int{master}
	}
	// login, authenticate and the older services start with a database, a user and a password.
	return []int{password}
}

func wordPressSecrets(c *xpc.Call) []int {
	switch c.Method {
	case "wp.getUsersBlogs":
		return []int{1}
	case "wp.getPage", "wp.editPage", "metaWeblog.deletePost",
		"blogger.getPost", "blogger.getRecentPosts", "blogger.newPost", "blogger.editPost", "blogger.deletePost":
		return []int{3}
	}
	// All its other methods that take a login start with an id, a user and a password.
	return []int{2}
}

// aria2Secrets finds the token, which comes first if there is one.
func aria2Secrets(c *xpc.Call) []int {
	if first, _ := param(c, 0).(xpc.String); strings.HasPrefix(string(first), "token:") {
		return []int{0}
	}
	return nil
}

func trytonSecrets(c *xpc.Call) []int {
	if c.Method == "common.db.login" {
		return []int{1}
	}
	return nil
}

func dokuWikiSecrets(c *xpc.Call) []int {
	if c.Method == "dokuwiki.login" || c.Method == "core.login" {
		return []int{1}
	}
	return nil
}
