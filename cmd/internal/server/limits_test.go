package server

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/inodefs/inodefs/cmd/internal/shell"
)

func TestTheManualGivesTheLimitsInForce(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/serving.md")
	must(t, err)
	l := Limits{}.withDefaults()
	for limit, value := range map[string]string{
		"connections":                   fmt.Sprint(l.Connections),
		"connections not yet logged in": fmt.Sprint(l.Handshakes),
		"time to log in":                fmt.Sprint(l.Handshake.Seconds(), " s"),
		"keys offered":                  fmt.Sprint(maxKeysTried),
		"sessions on a connection":      fmt.Sprint(l.Sessions),
		"open descriptors.*":            fmt.Sprint(l.Files),
		"no answer to keepalives":       fmt.Sprint(l.Silence.Seconds(), " s"),
	} {
		if !regexp.MustCompile(`\| ` + limit + ` \| ` + value + ` \|`).Match(manual) {
			t.Errorf("the manual does not give %s for %q", value, limit)
		}
	}
}

func TestTheLastKeyAllowedLogsInAndTheNextDoesNot(t *testing.T) {
	f := serve(t, Limits{})
	offer := func(unknown int) (banner string, err error) {
		var keys []ssh.Signer
		for i := range unknown {
			keys = append(keys, keyOf(byte(100+i)))
		}
		_, _, _, err = ssh.NewClientConn(f.socket(), f.address, &ssh.ClientConfig{
			Auth:            []ssh.AuthMethod{ssh.PublicKeys(append(keys, keyOf(7))...)},
			HostKeyCallback: ssh.FixedHostKey(keyOf(99).PublicKey()),
			BannerCallback: func(text string) error {
				banner = text
				return nil
			},
		})
		return banner, err
	}
	if banner, err := offer(31); banner != "" || err != nil {
		t.Errorf("the 32nd key: told %q, error %v", banner, err)
	}
	if banner, err := offer(32); !strings.Contains(banner, "no more than 32 keys") || err == nil {
		t.Errorf("the 33rd key: told %q, error %v", banner, err)
	}
}

func TestTheDefaultCountsAreExact(t *testing.T) {
	f := serve(t, Limits{Handshake: patience, Silence: patience})
	user := f.login(7)
	must(t, errorOf(user.try(strings.Repeat("open f w;", 256))))
	user.refused(strings.Repeat("open f w;", 257), "256 descriptors are open")
	user.want("pwd"+strings.Repeat(" ", shell.MaxLine-3), "/\n")
	user.refused("pwd"+strings.Repeat(" ", shell.MaxLine-2), "longer than")

	files := user.sftp()
	for range 256 {
		must(t, errorOf(files.Open("f")))
	}
	wantError(t, errorOf(files.Open("f")), "a session may have 256")
	for range 9 {
		user.sftp()
	}
	user.refused("pwd", "may have 10 sessions")

	for range 255 {
		f.login(8).want("pwd", "/\n")
	}
	f.login(8).refused("pwd", "limit of 256 connections")
}

func TestAnOversizedSFTPPacketEndsTheSessionWithTheReason(t *testing.T) {
	user := serve(t, Limits{}).login(7)
	greet := func(size int) (answer, complaint []byte) {
		channel, requests, err := user.OpenChannel("session", nil)
		must(t, err)
		go ssh.DiscardRequests(requests)
		must(t, errorOf(channel.SendRequest("subsystem", true, ssh.Marshal(struct{ Name string }{"sftp"}))))
		packet := append(binary.BigEndian.AppendUint32(nil, uint32(size)), 1, 0, 0, 0, 3)
		// The server need not wait for the rest of a packet that is too long.
		_, _ = channel.Write(append(packet, make([]byte, size-5)...))
		_ = channel.CloseWrite()
		answer, answerErr := io.ReadAll(channel)
		complaint, err = io.ReadAll(channel.Stderr())
		must(t, answerErr, err)
		return answer, complaint
	}
	if answer, complaint := greet(256 << 10); len(answer) == 0 || len(complaint) > 0 {
		t.Errorf("the largest packet: answer %q, complaint %q", answer, complaint)
	}
	if answer, complaint := greet(256<<10 + 1); len(answer) > 0 || !bytes.Contains(complaint, []byte("packet of 262145 bytes")) {
		t.Errorf("a larger one: answer %q, complaint %q", answer, complaint)
	}
}
