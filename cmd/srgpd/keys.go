package main

import (
	"fmt"
	"strings"

	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// reportKeys says which keys can go, once all of a store has been read with them.
func reportKeys(keys *keyring.Ring) {
	if keys == nil {
		return
	}
	use := keys.Use()
	partlyClear := use.Clear && keys.Seals()
	if use.Needed == nil && !partlyClear {
		reportOneKey(keys)
		return
	}
	if partlyClear {
		fmt.Println("Some of it is not encrypted yet: srgpd compact finishes that.")
	}
	if use.Needed != nil {
		fmt.Printf("Older keys that it needs until srgpd compact: %s.\n", strings.Join(use.Needed, ", "))
	}
	if use.Unneeded != nil {
		fmt.Printf("Older keys that only older backups can need: %s.\n", strings.Join(use.Unneeded, ", "))
	}
}

// reportOneKey is for a store that needs no key but the first.
func reportOneKey(keys *keyring.Ring) {
	if keys.Seals() {
		fmt.Printf("All of it is encrypted with the first key, whose id is %s.", keys.First())
	} else {
		fmt.Print("None of it is encrypted.")
	}
	if use := keys.Use(); use.Needed != nil || use.Unneeded != nil {
		fmt.Print(" Only older backups can need the other keys.")
	}
	fmt.Println()
}
