package passphrase

// forbidCoreDumps has nothing to do: Go turns Windows Error Reporting off.
func forbidCoreDumps() error { return nil }
