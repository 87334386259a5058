//go:build !linux

package hostnet

import "errors"

func (*Socket) ignoreOthersGroups() error { return errors.ErrUnsupported }
