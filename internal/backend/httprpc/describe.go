package httprpc

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/srgpd/srgpd/internal/backend"
	"github.com/srgpd/srgpd/internal/core/call"
	"github.com/srgpd/srgpd/internal/message/format"
	"github.com/srgpd/srgpd/internal/message/multicall"
	"github.com/srgpd/srgpd/internal/protocol/service"
	"github.com/srgpd/srgpd/xpc"
)

const (
	// multicallSize keeps a batch within what servers allow.
	multicallSize = 200
	// maxAskedSingly bounds the methods that a server with no multicall is asked about.
	// Tryton lists thousands, and hashes a password for each question.
	maxAskedSingly = 200
	// detailsTimeout bounds the asking for help and signatures, so that the names are never late.
	detailsTimeout = 5 * time.Second
)

// Describe implements [backend.Backend], by XML-RPC's introspection methods, which many JSON-RPC servers have too.
func (b *Backend) Describe(ctx context.Context, header call.Header) (service.Description, error) {
	return inquiry{b, header}.describe(ctx)
}

// inquiry is calls of our own, made with a caller's header.
type inquiry struct {
	*Backend
	header call.Header
}

// List implements [description.Lister].
func (b *Backend) List(ctx context.Context, header call.Header) (methods []service.Method, err error) {
	names, err := inquiry{b, header}.names(ctx)
	for _, name := range names {
		methods = append(methods, service.Method{Name: name})
	}
	return methods, err
}

func (b inquiry) names(ctx context.Context) (names []string, err error) {
	listed, err := b.ask(ctx, "system.listMethods")
	if isList := xpc.Unmarshal(listed, &names) == nil; !isList {
		names = nil
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

func (b inquiry) describe(ctx context.Context) (service.Description, error) {
	names, err := b.names(ctx)
	if len(names) == 0 {
		return service.Description{Help: service.Unlisted}, err
	}
	ctx, cancel := context.WithTimeout(ctx, detailsTimeout)
	defer cancel()
	helps := b.askOfEach(ctx, "system.methodHelp", names)
	signatures := b.askOfEach(ctx, "system.methodSignature", names)
	var description service.Description
	for i, name := range names {
		help, _ := helps[i].(xpc.String)
		description.Methods = append(description.Methods, service.Method{
			Name: name, Help: dedent(string(help)), Signatures: signaturesOf(signatures[i]),
		})
	}
	return description, nil
}

// ask makes a call of our own. A fault, or any other answer without a value, is nil.
func (b inquiry) ask(ctx context.Context, method string, params ...xpc.Value) (xpc.Value, error) {
	request, err := format.Stored().Encode(&xpc.Call{Method: method, Params: params}, b.speaks, call.Style{Dialect: b.dialect})
	if err != nil {
		return nil, err
	}
	request.Header = b.header
	outcome := b.Send(ctx, call.Delivery{Request: request, Reached: func() {}})
	if outcome.Verdict != call.Answered {
		return nil, &backend.UnansweredError{Outcome: outcome}
	}
	message, err := format.Stored().Decode(outcome.Result)
	if response, ok := message.(*xpc.Response); ok {
		return response.Value, nil
	}
	if outcome.Cause != "" {
		err = errors.New(outcome.Cause)
	}
	return nil, err
}

// askOfEach calls method with each name, in batches where the server can take
// them. What it cannot find out is nil: a list of names alone is still useful.
func (b inquiry) askOfEach(ctx context.Context, method string, names []string) []xpc.Value {
	answers := make([]xpc.Value, len(names))
	asked := 0
	if slices.Contains(names, multicall.Method) {
		for chunk := range slices.Chunk(names, multicallSize) {
			batch := b.askInBatch(ctx, method, chunk)
			if batch == nil {
				break
			}
			asked += copy(answers[asked:], batch)
		}
	}
	if len(names)-asked > maxAskedSingly {
		return answers
	}
	for i := asked; i < len(names); i++ {
		answer, err := b.ask(ctx, method, xpc.String(names[i]))
		if err != nil || answer == nil && !slices.Contains(names, method) {
			break
		}
		answers[i] = answer
	}
	return answers
}

func (b inquiry) askInBatch(ctx context.Context, method string, names []string) []xpc.Value {
	var calls xpc.Array
	for _, name := range names {
		calls = append(calls, multicall.Entry(&xpc.Call{Method: method, Params: []xpc.Value{xpc.String(name)}}))
	}
	answer, _ := b.ask(ctx, multicall.Method, calls) // the caller falls back on single calls
	results, _ := answer.(xpc.Array)
	if len(results) != len(names) {
		return nil
	}
	// Each result should be in an array of its own; supervisord's are not.
	bare := slices.ContainsFunc(results, func(result xpc.Value) bool {
		list, isList := result.(xpc.Array)
		_, isFault := result.(xpc.Map)
		return !isFault && (!isList || len(list) != 1)
	})
	for i, result := range results {
		if list, isList := result.(xpc.Array); isList && !bare {
			results[i] = list[0]
		}
	}
	return results
}

// signaturesOf reads a list of signatures, each a list of types with the result's
// first. supervisord sends one signature without the outer list, and servers that
// have none send a string.
func signaturesOf(answer xpc.Value) (signatures []service.Signature) {
	var lists [][]string
	if xpc.Unmarshal(answer, &lists) != nil {
		lists = make([][]string, 1)
		if xpc.Unmarshal(answer, &lists[0]) != nil {
			return nil
		}
	}
	for _, types := range lists {
		if len(types) == 0 {
			continue
		}
		signature := service.Signature{Returns: typeOf(types[0])}
		for _, name := range types[1:] {
			signature.Params = append(signature.Params, service.Param{Type: typeOf(name)})
		}
		signatures = append(signatures, signature)
	}
	return signatures
}

func typeOf(name string) string {
	name = strings.ToLower(name)
	switch name {
	case "int", "boolean", "string", "array", "nil":
		return name
	case "i4", "i8", "integer":
		return "int"
	case "bool":
		return "boolean"
	case "double":
		return "float"
	case "datetime.iso8601":
		return "date"
	case "base64":
		return "binary"
	case "struct":
		return "map"
	}
	return service.Any
}

// dedent removes the indentation that a docstring has from its source code.
func dedent(help string) string {
	lines := strings.Split(strings.TrimSpace(help), "\n")
	margin := len(help)
	for _, line := range lines[1:] {
		if text := strings.TrimLeft(line, " \t"); text != "" {
			margin = min(margin, len(line)-len(text))
		}
	}
	for i := 1; i < len(lines); i++ {
		lines[i] = lines[i][min(margin, len(lines[i])):]
	}
	return strings.Join(lines, "\n")
}
