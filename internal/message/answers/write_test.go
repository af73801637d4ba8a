package answers

import (
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/core/call"
)

func TestAnswerToAnExpiredCall(t *testing.T) {
	got, err := Write(&call.Record{State: call.Expired}, call.JSON, nil)
	if err != nil || !strings.HasPrefix(string(got.Body), `{"fault":{"code":-32005,`) {
		t.Errorf("got %s, %v", got.Body, err)
	}
}
