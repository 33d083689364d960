// Package relay joins a shell's front end on a client to its session on a
// server, through an SSH subsystem. Lines are edited and scripts are read on the
// client; commands run on the server, under its permissions.
//
// The client sends a request and the server answers with any number of messages,
// the last of which is done:
//
//	exec      ->  output, confirm (which takes an answer), ..., done
//	complete  ->  word, ..., done
//
// The server also begins with a done, which carries the first prompt. The SSH
// request "signal" interrupts a command.
//
// For import and export the server opens a channel of its own to the client and
// a tar stream crosses it. The client accepts one such channel, for the path and
// in the direction that the running command names, so a server can reach no
// file that the user did not offer it.
package relay

import (
	"encoding/binary"
	"fmt"
	"io"

	"golang.org/x/crypto/ssh"
)

// Subsystem is the protocol's name in SSH.
const Subsystem = "shell-v1@inodefs"

const (
	transferChannel = "transfer-v1@inodefs"

	maxMessage = 256 << 10
	maxOutput  = 32<<10 - 64 // with its framing, one SSH packet
)

// The kinds of message.
const (
	kindExec     = iota + 1 // Text is the command
	kindComplete            // Text is the line so far
	kindAnswer              // to a confirm
	kindOutput              // Text is output
	kindConfirm             // Text is the question
	kindWord                // Text is a completion
	kindDone                // Text is the error, if flagFailed
)

// The flags of a message.
const (
	flagTerminal = 1 << iota // exec: output goes to a terminal
	flagCanAsk               // exec: there is someone to confirm
	flagYes                  // answer
	flagFailed               // done
	flagExit                 // done: the command was exit
)

// A message is sent as a u32 length and its fields in SSH's encoding.
type message struct {
	Kind, Flags uint8
	Text        string
	Prompt      string // with done
}

// A transferRequest comes with the opening of a transfer's channel.
type transferRequest struct {
	Export   bool
	HostPath string
}

func flagIf(condition bool, flag uint8) uint8 {
	if condition {
		return flag
	}
	return 0
}

func send(w io.Writer, m message) error {
	body := ssh.Marshal(m)
	_, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...))
	return err
}

func receive(r io.Reader) (m message, err error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return m, err
	}
	if size > maxMessage {
		return m, fmt.Errorf("a message of %d bytes is over the limit of %d", size, maxMessage)
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return m, err
	}
	err = ssh.Unmarshal(body, &m)
	return m, err
}

func outOfTurn(m message) error { return fmt.Errorf("a message of kind %d came out of turn", m.Kind) }
