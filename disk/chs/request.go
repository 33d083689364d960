package chs

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// A request is one line from a client.
type request struct {
	fields           [][]byte // valid until the next line is read
	verb             byte
	cylinder, sector int64
	data             [SectorSize]byte
}

// fieldCounts gives the number of fields that each verb takes, itself included.
var fieldCounts = map[string]int{"I": 1, "R": 3, "W": 4, "F": 1, "E": 1}

// readLine returns the next line, with its newline if it has one. A line too
// long for the buffer is skipped and returned as an empty one, which is as invalid.
func readLine(in *bufio.Reader) ([]byte, error) {
	line, err := in.ReadSlice('\n')
	for errors.Is(err, bufio.ErrBufferFull) {
		line = []byte("\n")
		_, err = in.ReadSlice('\n')
	}
	if errors.Is(err, io.EOF) && len(line) > 0 {
		return line, nil
	}
	return line, err
}

func parseRequest(line []byte, g Geometry) (req request, err error) {
	req.fields = bytes.Fields(line)
	if len(req.fields) == 0 || fieldCounts[string(req.fields[0])] != len(req.fields) {
		return req, errors.New("not a request")
	}
	req.verb = req.fields[0][0]
	if req.verb != 'R' && req.verb != 'W' {
		return req, nil
	}
	if req.cylinder, err = parseIndex("cylinder", req.fields[1], g.Cylinders); err != nil {
		return req, err
	}
	if req.sector, err = parseIndex("sector", req.fields[2], g.Sectors); err != nil || req.verb == 'R' {
		return req, err
	}
	switch digits := req.fields[3]; {
	case !bytes.HasSuffix(line, []byte("\n")):
		// The client may have died in mid-line, and padding would wipe the rest.
		err = errors.New("the line has no end")
	case len(digits) > 2*SectorSize:
		err = errors.New("more than a sector of data")
	default:
		_, err = hex.Decode(req.data[:], digits)
	}
	return req, err
}

func parseIndex(what string, field []byte, count int64) (int64, error) {
	n, err := strconv.ParseUint(string(field), 10, 63)
	if err != nil || int64(n) >= count {
		return 0, fmt.Errorf("no such %s", what)
	}
	return int64(n), nil
}

// String returns the request without its data, safe to print.
func (r *request) String() string {
	return fmt.Sprintf("%.60q", bytes.Join(r.fields[:min(len(r.fields), 3)], []byte(" ")))
}
