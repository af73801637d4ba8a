//go:build failpoints

package failpoint

import "os"

// Reach marks a step.
func Reach(step Step) {
	if os.Getenv("FAILPOINT") != string(step) {
		return
	}
	self, err := os.FindProcess(os.Getpid())
	if err == nil {
		err = self.Kill()
	}
	if err != nil {
		panic(err)
	}
	select {} // the signal is on its way
}
