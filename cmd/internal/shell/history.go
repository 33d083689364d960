package shell

import "strings"

const maxHistory = 500

// A history is the lines last typed, oldest first, without blanks or repeats.
type history []string

func (h *history) Len() int        { return len(*h) }
func (h *history) At(i int) string { return (*h)[len(*h)-1-i] }

func (h *history) Add(line string) {
	if strings.TrimSpace(line) == "" || h.Len() > 0 && h.At(0) == line {
		return
	}
	*h = append((*h)[max(0, h.Len()+1-maxHistory):], line)
}
