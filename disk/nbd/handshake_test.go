package nbd

import (
	"bytes"
	"errors"
	"io"
	"net"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestURLsNameAServerAndAnExport(t *testing.T) {
	for _, c := range []struct{ url, network, target, export string }{
		{"nbd://host", "tcp", "host:10809", ""},
		{"nbd://host:7/a/b%20c", "tcp", "host:7", "a/b c"},
		{"nbd://[::1]/", "tcp", "[::1]:10809", ""},
		{"nbd+unix:///e?socket=/run/s&timeout=1m", "unix", "/run/s", "e"},
		{"nbd+unix:///a+b?socket=c++/s;1%20%2B%26", "unix", "c++/s;1 +&", "a+b"},
		{"nbd+unix://?socket=s", "unix", "s", ""},
	} {
		addr, export, err := parseURL(c.url)
		if err != nil || addr.Network != c.network || addr.Target != c.target || export != c.export {
			t.Errorf("%s: got %+v, %q, %v", c.url, addr, export, err)
		}
	}
	for url, text := range map[string]string{
		"nbd:///e":                               "expected nbd://HOST",
		"nbd://host?socket=s":                    "expected nbd://HOST",
		"nbd+unix:///e":                          "socket=PATH",
		"nbd+unix://host/e?socket=s":             "socket=PATH",
		"nbds://host":                            "through SSH",
		"nbd://me@host":                          "only a host",
		"nbd://host:port":                        "invalid port",
		"nbd://host?tls=on":                      `unknown parameter "tls"`,
		"nbd://host?timeout=0":                   "such as 90s",
		"nbd://host/" + strings.Repeat("x", 5e3): "at most 4096",
	} {
		_, _, err := parseURL(url)
		wantError(t, err, text)
	}
}

func TestAMissingServerIsNamed(t *testing.T) {
	url := "nbd+unix:///?socket=" + filepath.Join(t.TempDir(), "s")
	_, err := Open(url, Options{})
	wantError(t, err, url+": cannot connect")
}

func TestABadHandshakeIsRefusedWithItsCause(t *testing.T) {
	says := func(b []byte) func(net.Conn) { return func(c net.Conn) { _, _ = c.Write(b) } }
	answers := func(b []byte) func(net.Conn) { return func(c net.Conn) { answerGo(c, b) } }
	offers := func(change func(*offer)) func(net.Conn) {
		s := newFakeServer()
		change(&s.offer)
		return s.serve
	}
	for text, serve := range map[string]func(net.Conn){
		"not an NBD server":       says([]byte("SSH-2.0-OpenSSH_9.2\r\n")),
		"fixed newstyle":          says(encode([]byte("NBDMAGIC"), uint64(0x420281861253), uint16(0))),
		"closed the connection":   says(greeting[:9]),
		"did not answer in 30s":   func(c net.Conn) { skip(c, 1) },
		`no export "x": "\x1bno"`: answers(optionReply(repUnknown, []byte("\x1bno"))),
		"requires TLS":            answers(optionReply(repNeedsTLS, nil)),
		"did not describe":        answers(optionReply(repAck, nil)),
		"malformed":               answers(encode(uint64(optionReplyMagic), uint32(optGo), uint32(repInfo), uint32(1<<31))),
		"cannot flush":            offers(func(o *offer) { o.flags = 0 }),
		"too large":               offers(func(o *offer) { o.size = 1 << 63 }),
		"limits, 0 to":            offers(func(o *offer) { o.minBlock = 0 }),
		"limits, 1 to 100 bytes":  offers(func(o *offer) { o.maxBlock = 100 }),
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			_, err := attach(t, Options{}, serve)
			wantError(t, err, text)
			if took := time.Since(began); took > 30*time.Second {
				t.Errorf("%s: took %v", text, took)
			}
		})
	}
}

func TestAServerFromBeforeOptGoWorks(t *testing.T) {
	s := newFakeServer()
	s.old, s.offer.minBlock = true, 512
	dev := s.open(t)
	mustWrite(t, dev, []byte("odd"), 511)
	wantBytes(t, dev, []byte("\x00odd\x00"), 510)
}

func TestAReadOnlyExportNeedsNoFlushAndTakesNoWrite(t *testing.T) {
	for flags, opts := range map[uint16]Options{exportReadOnly: {}, 0: {ReadOnly: true}} {
		s := newFakeServer()
		s.offer.flags = flags
		s.before = func(c command) uint32 {
			t.Errorf("the server was sent %+v", c)
			return 0
		}
		dev, err := attach(t, opts, s.serve)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := dev.WriteAt([]byte{1}, 0); !errors.Is(err, syscall.EROFS) || !dev.Info().ReadOnly {
			t.Errorf("write: %v; info: %+v", err, dev.Info())
		}
		if err := errors.Join(dev.Flush(), dev.Close()); err != nil {
			t.Error(err)
		}
	}
}

func TestAClientThatGivesUpSaysSo(t *testing.T) {
	refuses := func(kind uint32) func(net.Conn) {
		return func(c net.Conn) { answerGo(c, optionReply(kind, nil)) }
	}
	for text, begin := range map[string]func(net.Conn){
		"no export":     refuses(repUnknown),
		"forbids":       refuses(repPolicy),
		"requires TLS":  refuses(repNeedsTLS),
		"shutting down": refuses(repShutdown),
		"with error 99": refuses(repError | 99),
		"fixed newstyle": func(c net.Conn) {
			_, _ = c.Write(encode([]byte("NBDMAGICIHAVEOPT"), uint16(0)))
			skip(c, 4)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			want, began := encode(uint64(optionMagic), uint32(optAbort), uint32(0)), time.Now()
			_, err := attach(t, Options{}, func(c net.Conn) {
				begin(c)
				if got, _ := io.ReadAll(c); !bytes.Equal(got, want) { // and never answers
					t.Errorf("%s: the client's last words were %q", text, got)
				}
			})
			if wantError(t, err, text); time.Since(began) > time.Second {
				t.Errorf("%s: took %v", text, time.Since(began))
			}
		})
	}
}
