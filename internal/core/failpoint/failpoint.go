// Package failpoint names the steps of a call at which a crash matters.
//
// In a build with the tag failpoints, the process kills itself on reaching the
// step that the variable FAILPOINT names. In any other build a step costs nothing.
package failpoint

// Step is a named moment in the life of a call.
type Step string

// The steps, in order.
const (
	BeforeAdmit  Step = "before-admit"
	AfterAdmit   Step = "after-admit"
	BeforeSend   Step = "before-send"
	BeforeSettle Step = "before-settle"
	AfterSettle  Step = "after-settle"
)

// The steps of an upgrade, in order, each in the old process or in the new.
const (
	OldPrepared Step = "old-prepared"
	OldReleased Step = "old-released"
	NewReleased Step = "new-released"
	NewOpened   Step = "new-opened"
	NewStarted  Step = "new-started"
	NewServing  Step = "new-serving"
	OldReplaced Step = "old-replaced"
)
