// Command ttir runs a node of the repository, and operates the repository over REST.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/operator"
)

func main() {
	os.Exit(cli.Main(newRoot()))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "ttir",
		Short: "Run and operate TTIR, a discovery service for DDS and ROS 2",
	}
	root.AddCommand(newDev(), newServe(), newCredentials())
	root.AddCommand(operator.Commands()...)
	return root
}
