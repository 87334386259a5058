// Command ttir-agent is the sidecar that connects the DDS applications of one
// host to TTIR.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/cli"
)

func main() {
	os.Exit(cli.Main(newRoot()))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "ttir-agent",
		Short: "Connect the DDS applications of this host to TTIR",
		Example: `  ttir-agent run --repo 127.0.0.1:7370 &
  ttir-agent exec -- ddsperf pong`,
	}
	root.AddCommand(newRun(), newEnv(), newExec(), newStatus(), newDoctor())
	return root
}
