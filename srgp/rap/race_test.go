//go:build race

package rap_test

const raceDetector = true
