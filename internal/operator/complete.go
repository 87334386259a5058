package operator

import (
	"context"
	"io"
	"net/url"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
)

// completionTimeout keeps a shell from hanging on a node that is down.
const completionTimeout = time.Second

// lists gives, for a flag or for a command's argument, the list that completes it.
var lists = map[string]string{
	"--topic": "/v1/topics", "--agent": "/v1/agents", "--app": "/v1/participants", "--participant": "/v1/participants", "--route": "/v1/routes",
	"tree [PREFIX]": "/v1/topics", "why TOPIC": "/v1/topics", "show NAME": "/v1/routes", "delete NAME": "/v1/routes",
	"undrain ID": "/v1/drains", "renew ID": "/v1/drains", "delete BRANCH...": "/v1/policies",
}

// listed has the field that names an item, whichever list it is of.
type listed struct {
	Name   rest.Name `json:"name"`
	GUID   rest.Name `json:"guid"`
	ID     rest.Name `json:"id"`
	Branch rest.Name `json:"branch"`
}

// addCompletions lets the shell complete names from the repository.
func (f *connectionFlags) addCompletions(cmd *cobra.Command) {
	if path, ok := lists[cmd.Use]; ok {
		cmd.ValidArgsFunction = f.completer(path, false)
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if path, ok := lists["--"+flag.Name]; ok {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, f.completer(path, flag.Name == "participant")) // It fails only for an unknown flag.
		}
	})
}

func (f *connectionFlags) completer(path string, byGUID bool) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) (names []string, _ cobra.ShellCompDirective) {
		// Completion comes before the hook that reads the environment.
		_ = cli.FlagsFromEnv(cmd.Flags()) // The command itself will report a bad value.
		client, err := f.client(cmd, output{err: io.Discard})
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		defer client.Close()
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		page, _ := rest.Get[rest.Page[listed]](ctx, client, path, url.Values{"prefix": {typed}}) // No answer completes nothing.
		for _, item := range page.Items {
			name := item.Name + item.ID + item.Branch
			if byGUID {
				name = item.GUID
			}
			if name != "" && !slices.Contains(names, name.String()) {
				names = append(names, name.String())
			}
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
}
