package main

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/daemon"
	"github.com/srgpd/srgpd/internal/backend/httpconn"
)

type verifyCommand struct {
	Path      string `arg:"" help:"The endpoint's path."`
	Call      string `arg:"" help:"A sample call in any format, or @FILE, or - for standard input. It is not sent."`
	Config    string `help:"Read the settings from this TOML file." placeholder:"FILE"`
	Reference string `help:"The sample's Reference."`
	User      string `help:"Its caller's credentials, with pass_through." placeholder:"USER:PASSWORD" env:"SRGPD_VERIFY_USER"`
}

func (v verifyCommand) Run(ctx context.Context) error {
	if v.Config == "" && os.Getenv("SRGPD_CONFIG") == "" {
		return errors.New("give --config FILE, or set SRGPD_CONFIG: the verify tables are in that file")
	}
	c, err := config.Load(config.Sources{File: v.Config, Getenv: os.Getenv})
	if err != nil {
		return err
	}
	sample := daemon.Sample{Endpoint: v.Path, Reference: v.Reference}
	sample.Body, err = v.readCall()
	if err != nil {
		return err
	}
	if v.User != "" {
		name, password, _ := strings.Cut(v.User, ":")
		sample.Authorization = httpconn.Basic(name, password)
	}
	return daemon.TryVerify(ctx, c, sample, os.Stdout)
}

func (v verifyCommand) readCall() ([]byte, error) {
	if v.Call == "-" {
		return io.ReadAll(os.Stdin)
	}
	if file, ok := strings.CutPrefix(v.Call, "@"); ok {
		return os.ReadFile(file)
	}
	return []byte(v.Call), nil
}
