package holder

import (
	"testing"
)

func TestAnEncryptedVolumeIsServedOnlyBetweenThoseWhoHaveItsKey(t *testing.T) {
	f, right := newFixture(t), Ticket{Key: []byte("right")}
	_, err := Call(f.open(true), right)
	wantError(t, "calling a holder that has no key", err, errNoKey)

	must(t, f.Close())
	f.Server, err = Listen(f.open(true), Config{Ticket: right, Engine: f.Engine})
	must(t, err)
	for _, key := range [][]byte{nil, []byte("wrong")} {
		_, err := Call(f.open(true), Ticket{Key: key})
		wantError(t, "calling with the key "+string(key), err, errNoKey)
	}
	c, err := Call(f.open(false), right)
	must(t, err)
	_, err = c.Snapshots()
	must(t, err)
	overheard := right.prove(callerSide, c.call())
	must(t, c.Close())

	image := f.open(true)
	address, _ := image.writer()
	c, err = dial(image, address)
	must(t, err)
	_, err = c.ask(request{Op: opEnter, Proof: overheard})
	wantError(t, "entering with another call's proof", err, errNoKey)
	_, err = c.ask(request{Op: opYield})
	must(t, err)
	_, err = c.OpenInstant()
	wantError(t, "reading without having entered", err, errDenied)
	must(t, c.Close())
}
