//go:build !linux

package nametag

import "errors"

func hold(string) error { return errors.ErrUnsupported }
