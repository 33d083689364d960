package holder

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net"
	"syscall"
)

// A descriptor of an encrypted image gives only ciphertext, and a holder serves plaintext.
// So as a caller enters, each side also proves that it has the volume key. The key itself
// is never sent, and a proof is good only for one side of one connection.

var errNoKey = &failure{Errno: syscall.EACCES, Text: "the two sides of the call do not have the same key"}

// A side is one end of a call.
type side string

const (
	callerSide side = "caller"
	holderSide side = "holder"
)

// A call is known by its two addresses, which are random and have one socket each in a
// network namespace.
type call struct{ caller, holder net.Addr }

// prove returns nothing for a volume that is not encrypted.
func (t Ticket) prove(by side, c call) []byte {
	if t.Key == nil {
		return nil
	}
	namespace, _ := networkNamespace() // the greeting has failed if this does
	mac := hmac.New(sha256.New, t.Key)
	fmt.Fprintf(mac, "inodefs %s %q %q %q", by, namespace, c.caller, c.holder)
	return mac.Sum(nil)
}

func (t Ticket) verify(proof []byte, by side, c call) error {
	if !hmac.Equal(proof, t.prove(by, c)) {
		return errNoKey
	}
	return nil
}

func (c *Client) call() call  { return call{c.conn.LocalAddr(), c.conn.RemoteAddr()} }
func (s *session) call() call { return call{s.conn.RemoteAddr(), s.conn.LocalAddr()} }
