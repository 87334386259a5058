package operator

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
)

type connectionFlags struct {
	servers []string
}

func (f *connectionFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringSliceVar(&f.servers, "server", []string{defaultServer}, "any nodes, as `URL[,URL]`; the first that can answer is used")
}

func (f *connectionFlags) client(context.Context) (*rest.Client, error) {
	client, err := rest.NewClient(f.servers, nil, nil)
	if err != nil {
		return nil, cli.Usagef("--server: %w", err)
	}
	return client, nil
}
