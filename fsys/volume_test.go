package fsys_test

import (
	"reflect"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

// Programs elsewhere implement Volume, and one more method would break them all.
func TestVolumeNeverGainsAMethod(t *testing.T) {
	if n := reflect.TypeFor[fsys.Volume]().NumMethod(); n != 25 {
		t.Errorf("Volume has %d methods, and version 1 had 25", n)
	}
}
