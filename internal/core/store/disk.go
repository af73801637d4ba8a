package store

// Disk is what a [Store] adds if it looks after its own files.
type Disk interface {
	Condition() Condition
}

// Condition is what is wrong with a store that still works in part.
type Condition struct {
	// Full says that writes are being refused for want of room.
	Full bool
	// Damaged says that something has been found to be unreadable since the store was opened.
	Damaged bool
}
