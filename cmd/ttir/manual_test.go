package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var update = flag.Bool("update", false, "rewrite the generated part of docs/commands.md")

const (
	manualPath = "../../docs/commands.md"
	manualMark = "<!-- The rest is generated: go test ./cmd/ttir -run Manual -update -->\n"
)

// sharedFlags are described once, above the mark, for the commands that call a node.
var sharedFlags = []string{"server", "json", "token-file", "tls-ca", "tls-cert", "tls-key"}

func TestManualHasEveryCommandAndFlag(t *testing.T) {
	old, err := os.ReadFile(manualPath)
	if err != nil {
		t.Fatal(err)
	}
	head, _, _ := strings.Cut(string(old), manualMark)
	var page strings.Builder
	page.WriteString(head + manualMark)
	for _, cmd := range newRoot().Commands() {
		describe(t, &page, cmd)
	}
	if *update {
		err = os.WriteFile(manualPath, []byte(page.String()), 0o644)
	} else if diff := cmp.Diff(string(old), page.String()); diff != "" {
		err = fmt.Errorf("docs/commands.md is out of date; run this test with -update:\n%s", diff)
	}
	if err != nil {
		t.Error(err)
	}
}

func describe(t *testing.T, page *strings.Builder, cmd *cobra.Command) {
	if cmd.Example == "" {
		t.Errorf("%s has no example", cmd.CommandPath())
	}
	if cmd.Runnable() {
		fmt.Fprintf(page, "\n## %s\n\n%s.\n\n```\n%s %s\n```\n", cmd.CommandPath(), cmd.Short, cmd.Parent().CommandPath(), cmd.Use)
	}
	header := "\n| Flag | Default | Meaning |\n|---|---|---|\n"
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		if cmd.Flags().Lookup("server") != nil && slices.Contains(sharedFlags, f.Name) {
			return
		}
		_, usage := pflag.UnquoteUsage(f)
		value := "`" + f.DefValue + "`"
		if slices.Contains([]string{"", "[]", "false", "0", "0s"}, f.DefValue) {
			value = ""
		}
		fmt.Fprintf(page, "%s| `--%s` | %s | %s |\n", header, f.Name, value, usage)
		header = ""
	})
	for _, sub := range cmd.Commands() {
		describe(t, page, sub)
	}
}
