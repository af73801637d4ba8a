package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
)

// gatewayFlags reach a running daemon, as its operator.
type gatewayFlags struct {
	URL     string `default:"http://127.0.0.1:8642" env:"SRGPD_URL" help:"The running gateway."`
	Key     string `env:"SRGP_KEY" help:"An admin's key, or @FILE." placeholder:"KEY"`
	CA      string `help:"Trust the authorities in this file." placeholder:"FILE"`
	Cert    string `help:"Show this client certificate." placeholder:"FILE"`
	CertKey string `help:"The certificate's private key, if it is not in the same file." placeholder:"FILE"`
}

// request makes one request below /_/, and reads its JSON into answer. It returns the next page's path, if any.
func (g gatewayFlags) request(t *Terminal, verb, path string, body []byte, answer any) (next string, err error) {
	c := connection{URL: g.URL, Key: g.Key, CA: g.CA, Cert: g.Cert, CertKey: g.CertKey}
	e, err := c.open(t)
	if err != nil {
		return "", err
	}
	at, err := e.URL.Parse(path)
	if err != nil {
		return "", err
	}
	reply, err := e.Do(context.Background(), newRequest(verb, at, http.Header{}, body))
	if err != nil {
		return "", fmt.Errorf("no answer from the gateway at %s (--url): %w", e.URL.Host, err)
	}
	if reply.Status != http.StatusOK {
		return "", errors.New(printable(reply.Refusal().Error()))
	}
	if m := nextLink.FindStringSubmatch(strings.Join(reply.Header["Link"], ",")); m != nil {
		next = m[1]
	}
	return next, json.Unmarshal(reply.Body, answer)
}

var nextLink = regexp.MustCompile(`<(/[^>]*)>; rel=next`)

func (g gatewayFlags) get(t *Terminal, path string, answer any) error {
	_, err := g.request(t, http.MethodGet, path, nil, answer)
	return err
}

func (g gatewayFlags) post(t *Terminal, path string, a action, answer any) error {
	body, err := json.Marshal(a)
	if err != nil {
		return err
	}
	_, err = g.request(t, http.MethodPost, path, body, answer)
	return err
}

// action is what an operator asks for, of a call or of an endpoint.
type action struct {
	Name    string          `json:"action"`
	Note    string          `json:"note"`
	Result  json.RawMessage `json:"result,omitempty"`
	Correct bool            `json:"correct,omitempty"`
}
