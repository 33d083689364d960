package engine

import (
	"syscall"
	"testing"
)

func TestSpaceFreedJustAfterATryIsFound(t *testing.T) {
	var e Engine
	var result error = syscall.ENOSPC
	err := e.withRoom(func() error {
		defer func() { result = nil }() // as if the last file being freed were now gone
		return result
	})
	if err != nil {
		t.Error(err)
	}
}
