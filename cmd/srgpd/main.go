// Command srgpd is a durable gateway that makes remote calls safe to retry.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
	_ "time/tzdata" // a container may have no zone files

	"github.com/srgpd/srgpd/internal/core/store"

	"github.com/alecthomas/kong"

	"github.com/srgpd/srgpd/internal/app/cli"
	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/daemon"
	"github.com/srgpd/srgpd/internal/app/upgrade"
	"github.com/srgpd/srgpd/internal/base/version"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
	"github.com/srgpd/srgpd/internal/protocol/webhook"
)

// settings are the flags that serve and check share. A flag that is not given
// stays nil, and so overrides nothing.
type settings struct {
	Store          storeFlags `embed:""`
	Listen         *string    `help:"Listen on this address." placeholder:"127.0.0.1:8642"`
	Endpoint       []string   `help:"${endpoint}" placeholder:"/PATH=BACKEND" sep:"none"`
	Proxy          []string   `help:"${proxy}" placeholder:"/PATH=URL" sep:"none"`
	Wait           *string    `help:"Answer 202 to a call that takes longer than this." placeholder:"2s"`
	Demo           *bool      `help:"Add the endpoint /demo, with a few methods to try."`
	AllowAnonymous *bool      `help:"Listen beyond loopback, although callers are not authenticated."`
	Host           []string   `help:"Also answer to this host name. May be repeated." placeholder:"NAME"`
	Origin         []string   `help:"Let web pages at this origin call. May be repeated." placeholder:"URL"`
	LogLevel       *string    `help:"Log at debug, info, warn or error." placeholder:"info"`
	LogFormat      *string    `help:"Log as text or json." placeholder:"text"`
}

// longHelp has the help texts that are too long for a struct tag, which names one as ${name}.
var longHelp = kong.Vars{
	"endpoint": "Serve a backend at a path, as in /supervisor=xmlrpc+http://127.0.0.1:9001/RPC2. May be repeated.",
	"proxy":    "Pass plain HTTP and WebSockets to an upstream, as in /app=http://127.0.0.1:8080. May be repeated.",
}

// given returns the flags that are not nil, by the keys of their settings.
func given(values map[string]*string) map[string]config.Flag {
	flags := map[string]config.Flag{}
	dashes := strings.NewReplacer(".", "-", "_", "-")
	for key, value := range values {
		if value != nil {
			flags[key] = config.Flag{Name: "--" + dashes.Replace(key), Value: *value}
		}
	}
	return flags
}

func (s settings) load() (*config.Config, error) {
	flags := given(map[string]*string{
		"listen":          s.Listen,
		"data":            s.Store.Data,
		"store":           s.Store.Store,
		"wait":            s.Wait,
		"log.level":       s.LogLevel,
		"log.format":      s.LogFormat,
		"demo":            boolText(s.Demo),
		"allow_anonymous": boolText(s.AllowAnonymous),
	})
	if s.Host != nil {
		flags["hosts"] = config.Flag{Name: "--host", Value: strings.Join(s.Host, ",")}
	}
	if s.Origin != nil {
		flags["origins"] = config.Flag{Name: "--origin", Value: strings.Join(s.Origin, ",")}
	}
	return config.Load(config.Sources{
		File:      s.Store.Config,
		Getenv:    os.Getenv,
		Flags:     flags,
		Endpoints: s.Endpoint,
		Proxies:   s.Proxy,
	})
}

func boolText(flag *bool) *string {
	if flag == nil {
		return nil
	}
	return new(strconv.FormatBool(*flag))
}

type serveCommand struct {
	Settings settings `embed:""`
}

func (s serveCommand) Run() error {
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, append([]os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP}, upgrade.Signals...)...)
	// A reader of the log that goes away must not take running calls with it.
	signal.Ignore(syscall.SIGPIPE)
	return daemon.Serve(s.Settings.load, signals, os.Stdout, os.Stderr)
}

type checkCommand struct {
	File     string   `arg:""   help:"The same as --config." optional:""`
	Settings settings `embed:""`
	Probe    bool     `help:"Also ask each backend for its methods."`
}

func (s checkCommand) Run() error {
	if s.File != "" {
		s.Settings.Store.Config = s.File
	}
	c, err := s.Settings.load()
	if err != nil {
		return err
	}
	return daemon.Check(context.Background(), c, s.Probe, os.Stdout)
}

type initCommand struct {
	Backend string `arg:"" help:"The service, such as xmlrpc+http://127.0.0.1:9001/RPC2."`
	Dialect string `help:"The kind of server, if it cannot be told from its methods." placeholder:"NAME"`
	CA      string `help:"Trust the authorities in this file." placeholder:"FILE"`
	Data    string `help:"The directory that the settings name for the store." placeholder:"srgpd-data"`
	KeyFile string `help:"Keep the store's encryption key here. Empty is no encryption." default:"srgpd.key"`
}

func (i initCommand) Run() error {
	options := daemon.InitOptions{Backend: i.Backend, Dialect: i.Dialect, CA: i.CA, KeyFile: i.KeyFile, Data: i.Data}
	return daemon.Init(context.Background(), options, os.Stdout, os.Stderr)
}

type keygenCommand struct {
	Name       string `arg:"" default:"NAME" help:"The client that the key is for."`
	Notify     bool   `help:"Make a secret to sign callbacks with, and not a key." xor:"kind"`
	Encryption bool   `help:"Make a key for encryption.keys." xor:"kind"`
}

func (k keygenCommand) Run() error {
	if k.Encryption {
		_, err := fmt.Println(keyring.NewSecret())
		return err
	}
	if k.Notify {
		_, err := fmt.Println(webhook.NewSecret())
		return err
	}
	return daemon.Keygen(k.Name, os.Stdout, os.Stderr)
}

type commands struct {
	Serve   serveCommand       `cmd:"" help:"Run the gateway."`
	Check   checkCommand       `cmd:"" help:"Check the settings, and start nothing."`
	Init    initCommand        `cmd:"" help:"Ask a service what it offers, and print settings for it."`
	Verify  verifyCommand      `cmd:"" help:"Try a verify table on a sample call, sending only its lookup."`
	Calls   cli.CallsCommand   `cmd:"" help:"List a running gateway's calls."`
	Show    cli.ShowCommand    `cmd:"" help:"Print the request of an unfinished or unknown call."`
	Resolve cli.ResolveCommand `cmd:"" help:"Deal with unknown outcomes, or parked callbacks."`
	Pause   cli.PauseCommand   `cmd:"" help:"Keep an endpoint's calls in the queue, for maintenance."`
	Resume  cli.ResumeCommand  `cmd:"" help:"Let a paused endpoint's calls go."`
	Usage   cli.UsageCommand   `cmd:"" help:"Show who calls which methods."`
	Compare cli.CompareCommand `cmd:"" help:"Show where two backends' answers have differed."`
	Audit   cli.AuditCommand   `cmd:"" help:"List what operators have done."`
	Backup  backupCommand      `cmd:"" help:"Copy the store to a file, even while it is served."`
	Restore restoreCommand     `cmd:"" help:"Fill an empty store from a backup."`
	Migrate migrateCommand     `cmd:"" help:"Move a store between a directory and PostgreSQL."`
	Compact compactCommand     `cmd:"" help:"Give a stopped store's unused space back."`
	Fsck    fsckCommand        `cmd:"" help:"Read all of a store, name what is damaged, and save the rest."`
	Keygen  keygenCommand      `cmd:"" help:"Make a key for a client, and the hash that goes into the settings."`
	Version kong.VersionFlag   `help:"Print the version."`
}

const about = "A durable gateway that makes remote calls safe to retry. " +
	"Flags override SRGPD_* variables, which override the file. " +
	"The manual is in the release's docs directory, or /usr/share/doc/srgpd/docs."

// interruptible is the context of each command that asks for one. The first
// interrupt ends it, so that the command can undo what it has begun, and a second ends the process.
func interruptible() (context.Context, error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, nil
}

// adviceOn is for a command that has met the wrong store, or no keys, and was not told of the daemon's settings.
func adviceOn(err error, command *kong.Context) string {
	if !errors.Is(err, store.ErrNoStore) && !errors.Is(err, keyring.ErrNoKey) || os.Getenv("SRGPD_CONFIG") != "" {
		return ""
	}
	if slices.ContainsFunc(command.Flags(), func(f *kong.Flag) bool { return f.Name == "config" && f.Set }) {
		return ""
	}
	return "no settings were read: name the daemon's with --config FILE, or SRGPD_CONFIG\n"
}

func main() {
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	}
	command := kong.Parse(&commands{},
		kong.Name("srgpd"),
		kong.Description(about),
		kong.Vars{"version": "srgpd " + version.String()},
		longHelp,
		cli.LongHelp(),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.WithHyphenPrefixedParameters(true),
		kong.BindToProvider(interruptible),
	)
	err := command.Run(&cli.Terminal{In: os.Stdin, Out: os.Stdout, Err: os.Stderr})
	if err != nil {
		for line := range strings.Lines(err.Error() + "\n" + adviceOn(err, command)) {
			fmt.Fprint(os.Stderr, "srgpd: ", line)
		}
		os.Exit(1)
	}
}
