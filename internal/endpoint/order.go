package endpoint

import (
	"errors"
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/protocol/wire"
	"github.com/srgpd/srgpd/xpc"
)

// orderKeyOf returns the key that order_by gives a call, or "" if it is in no line.
func (e *Endpoint) orderKeyOf(p policy, prepared *Prepared) (key string, _ error) {
	if p.unclear {
		return "", errors.New("what this call would run is not plainly named, so its line cannot be found; " +
			"send an Order-Key header (order_by)")
	}
	for _, v := range p.invocations {
		if v.orderBy == "" {
			continue
		}
		own, err := e.evaluateOrderBy(v, prepared)
		if err != nil {
			return "", err
		}
		if key != "" && own != "" && own != key {
			return "", errors.New("a multicall can be in only one line, and its calls have different keys (order_by)")
		}
		if own != "" {
			key = own
		}
	}
	return key, nil
}

func (e *Endpoint) evaluateOrderBy(v invocation, prepared *Prepared) (string, error) {
	value, err := e.expressions[v.orderBy](map[string]xpc.Value{
		"method":    xpc.String(v.Method),
		"params":    xpc.Array(v.Params),
		"reference": xpc.String(prepared.Reference),
		"user":      xpc.String(prepared.User),
	})
	if err != nil {
		return "", &MessageError{"order_by cannot be worked out for this call of " + v.name(), err}
	}
	switch value := value.(type) {
	case nil, xpc.Nil:
		return "", nil
	case xpc.Int, xpc.BigInt:
		return asOrderKey(fmt.Sprint(value)), nil
	case xpc.String:
		return asOrderKey(strings.TrimSpace(string(value))), nil
	}
	return "", fmt.Errorf("order_by must give a string, an integer or null, and for this call of %s it does not", v.name())
}

// asOrderKey keeps a text as it is if a header could have it, so that both ways lead to one line.
func asOrderKey(text string) string {
	if text == "" || wire.CheckOrderKey(text) == nil {
		return text
	}
	return "*" + wire.Digest(text)
}
