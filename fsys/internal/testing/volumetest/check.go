package volumetest

import (
	"context"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys/check"
)

// Check returns an error unless an image passes a check of its structure and of
// all its data. It writes nothing.
func Check(dev disk.Device) error {
	report, err := check.Run(context.Background(), dev, check.Options{Data: true})
	if err != nil {
		return err
	}
	return report.Err()
}
