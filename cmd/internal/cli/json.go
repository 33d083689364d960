package cli

import (
	"encoding/json"
	"io"
)

// WriteJSON writes a result as every --json does: one indented object.
func WriteJSON(w io.Writer, result any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(result)
}
