// Package compat tests what other people's programs and scripts rely on: that the
// Go API, the commands and their options are still those of the last release, and
// that the API is documented.
//
// The release is recorded in testdata. docs/testing.md says how to renew the record.
package compat
