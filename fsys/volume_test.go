package fsys_test

import (
	"reflect"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// Programs elsewhere implement Volume, and one more method would break them all.
func TestVolumeNeverGainsAMethod(t *testing.T) {
	if n := reflect.TypeFor[fsys.Volume]().NumMethod(); n != 25 {
		t.Errorf("Volume has %d methods, and version 1 had 25", n)
	}
}

func TestTheContractsLimitsAreTheFormats(t *testing.T) {
	contract := [...]int{fsys.MaxName, fsys.MaxXattrName, fsys.MaxTarget, fsys.MaxXattrValue}
	if format := [...]int{layout.MaxName, layout.MaxName, layout.MaxTarget, layout.MaxXattrValue}; contract != format {
		t.Errorf("the contract has %v, and the format %v", contract, format)
	}
}
