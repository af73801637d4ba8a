package bolt

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"

	"github.com/srgpd/srgpd/internal/core/store/layout"
)

// The journal's last frames, if they are damaged or zeroed, look just like ones that a crash cut
// short. But nobody has heard of those, and these may have been acted on. So after each sync,
// a file of its own is told how far the journal goes:
//
//	the journal's first mark, the length of its frames, and a checksum (4 bytes each)
//
// It is seldom synced, since it need only never say too much. That costs a batch no wait for the
// disk, and is exact after kill -9. A file that is missing, damaged or of another salt says nothing.
const (
	syncedName = "calls.synced"
	syncedSize = 12
)

type syncedFile struct {
	path    string
	file    *os.File
	content [syncedSize]byte
}

// open makes the file if need be. The journal can do without it.
func (f *syncedFile) open() {
	if f.file != nil {
		return
	}
	file, err := os.OpenFile(f.path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return
	}
	f.file = file
	_ = errors.Join(inheritOwner(f.path), SyncDir(filepath.Dir(f.path)))
}

// write reports whether it could.
func (f *syncedFile) write(firstMark uint32, length int) bool {
	f.open()
	if f.file == nil {
		return false
	}
	content := binary.BigEndian.AppendUint32(f.content[:0], firstMark)
	content = binary.BigEndian.AppendUint32(content, uint32(length))
	_, err := f.file.WriteAt(layout.AppendChecksum(content, nil), 0)
	return err == nil
}

// read returns how much of a journal is known to have been synced.
func (f *syncedFile) read(firstMark uint32) int {
	data, _ := os.ReadFile(f.path)
	content, err := layout.CutChecksum(data, nil)
	if err != nil || len(data) != syncedSize || binary.BigEndian.Uint32(content) != firstMark {
		return 0
	}
	return int(binary.BigEndian.Uint32(content[4:]))
}

func (f *syncedFile) close() {
	if f.file != nil {
		_ = f.file.Close()
		f.file = nil
	}
}
