//go:build !unix

package worker

import "os"

func takeStdio() (stdio, error) {
	stream := stdio{os.Stdin, os.Stdout}
	os.Stdout = os.Stderr
	return stream, nil
}
