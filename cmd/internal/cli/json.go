package cli

import (
	"encoding/json"
	"io"
	"time"
)

// JSONTime returns t in UTC, or the zero time for a year that JSON has no room for.
func JSONTime(t time.Time) time.Time {
	if t = t.UTC(); t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}
	}
	return t
}

// WriteJSON writes a result as every --json does: one indented object.
func WriteJSON(w io.Writer, result any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}
