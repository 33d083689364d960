// Package reason makes errors that say in their own words what their cause
// means. The cause stays out of the text, and errors.Is still finds it.
package reason

// New returns an error that reads as text and wraps cause. No two are equal.
func New(text string, cause error) error { return &reason{text, cause} }

type reason struct {
	text  string
	cause error
}

func (r *reason) Error() string { return r.text }
func (r *reason) Unwrap() error { return r.cause }
