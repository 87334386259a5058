// Command ttir runs a node of the repository, and operates the repository over REST.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/operator"
)

// Commands are listed in the order in which a new user meets them.
func init() { cobra.EnableCommandSorting = false }

func main() {
	os.Exit(cli.Main(newRoot()))
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "ttir",
		Short: "Run and operate TTIR, a discovery service for DDS and ROS 2",
		Example: `  ttir dev &                             # a repository and an agent on this host
  ttir-agent exec -- ddsperf pong &      # any DDS application
  ttir tree`,
	}
	// This tells cobra that --json before a command takes no value. The command's own flag gets it.
	root.PersistentFlags().Bool("json", false, "")
	root.PersistentFlags().Lookup("json").Hidden = true
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Run", newDev(), newServe(), newCredentials())
	group("Look", operator.LookCommands()...)
	group("Change", operator.ChangeCommands()...)
	return root
}
