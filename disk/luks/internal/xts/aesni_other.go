//go:build !amd64 || purego

package xts

func fastestKeys(key []byte) (keys, error) { return newPortableKeys(key) }
