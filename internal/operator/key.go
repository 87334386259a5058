package operator

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/quote"
)

// key is the identity of one run of a command. Each of its changes has one that is made from it.
type key struct {
	text string
	// offered says that the command has a flag for it.
	offered bool
}

const keyFlag = "idempotency-key"

// withKey lets a change be asked for again after an outcome that is unknown.
func withKey(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().String(keyFlag, "", "a `key` under which a repeated request takes effect only once (default: a random one)")
	return cmd
}

func keyOf(cmd *cobra.Command) key {
	given, err := cmd.Flags().GetString(keyFlag)
	return key{cmp.Or(given, rand.Text()), err == nil}
}

// of returns the identity of one of several changes.
func (k key) of(change string) string { return k.text + "/" + fmt.Sprintf("%+q", change) }

// explain says how to find out whether a change that failed took effect.
func (k key) explain(err error) error {
	if !k.offered || !transient(err) || codeOf(err) == rest.CodeNoLeader || codeOf(err) == rest.CodeRecovering {
		return err
	}
	return fmt.Errorf("%w\nThe change may have been made. To be sure that it is made once, run this again with --%s %s", err, keyFlag, quote.Shell(k.text))
}
