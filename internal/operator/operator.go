// Package operator has the commands that operate the repository over REST.
package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
)

// LookCommands returns the commands that only read.
func LookCommands() []*cobra.Command {
	return []*cobra.Command{newStatus(), newTree(), newGraph(), newWhy(), newParticipants(), newAgents(), newWatch(), newAudit(), newInspect()}
}

// ChangeCommands returns the commands for routes, drains and policies.
func ChangeCommands() []*cobra.Command {
	return []*cobra.Command{newRoute(), newDrain(), newUndrain(), newPolicy(), newBackup(), newRestore()}
}

// call is one run of a command.
type call struct {
	output
	ctx    context.Context
	args   []string
	client *rest.Client
	key    key
}

// remote gives cmd the flags that reach a node, and run as its action.
func remote(cmd *cobra.Command, run func(*call) error) *cobra.Command {
	var connection connectionFlags
	connection.register(cmd)
	connection.addCompletions(cmd)
	asJSON := jsonFlag(cmd)
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		o := outputOf(cmd, *asJSON)
		client, err := connection.client(cmd, o)
		if err != nil {
			return err
		}
		defer client.Close()
		if !cmd.Flags().Changed("server") {
			awaitStart(cmd.Context(), client, defaultAddress)
		}
		c := &call{output: o, ctx: cmd.Context(), args: args, client: client, key: keyOf(cmd)}
		if err := run(c); err != nil {
			return c.explain(err)
		}
		if client.Stale {
			c.warn("the node has no leader, so this may be out of date; \"ttir status\" says why")
		}
		return nil
	}
	return cmd
}

// explain gives a node's refusal its exit code, and its next step in terms of flags.
func (o output) explain(err error) error {
	p, ok := errors.AsType[*rest.Problem](err)
	if !ok {
		return err
	}
	if o.json {
		_ = writeJSON(o.out, p, "  ") // The refusal is the error to report.
	}
	switch {
	case p.Code == rest.CodeBlocked:
		return refusedDrain(p.Blockers)
	case p.Code == rest.CodeDrainsActive:
		return cli.Exit(cli.ExitRefused, fmt.Errorf("%w (--override)", err))
	case p.Status == http.StatusUnauthorized:
		return fmt.Errorf("%w, with --token-file", err)
	}
	return err
}

func jsonFlag(cmd *cobra.Command) *bool { return cmd.Flags().Bool("json", false, "print JSON") }

// output prints results. Whatever it is given, no control character reaches the terminal.
type output struct {
	out, err io.Writer
	json     bool
}

func outputOf(cmd *cobra.Command, asJSON bool) output {
	return output{out: cmd.OutOrStdout(), err: cmd.ErrOrStderr(), json: asJSON}
}

func (o output) line(format string, args ...any) {
	fmt.Fprintln(o.out, cli.Printable(fmt.Sprintf(format, args...)))
}

// note goes to standard error, and so stays out of pipes.
func (o output) note(format string, args ...any) {
	fmt.Fprintln(o.err, cli.Printable(fmt.Sprintf(format, args...)))
}

func (o output) warn(format string, args ...any) { o.note("warning: "+format, args...) }

// table prints aligned columns under a header, whose titles are separated by commas.
func (o output) table(header string, rows [][]string) {
	var aligned bytes.Buffer
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.ReplaceAll(header, ",", "\t"))
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(w, cli.Printable(cell), "\t")
		}
		fmt.Fprintln(w)
	}
	_ = w.Flush() // A buffer takes everything.
	for line := range strings.Lines(aligned.String()) {
		fmt.Fprintln(o.out, strings.TrimRight(line, " \n"))
	}
}

func row(cells ...any) []string {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	return texts
}

// show prints a result as JSON, or else through text.
func show[T any](o output, result T, text func(T)) error {
	if o.json {
		return writeJSON(o.out, result, "  ")
	}
	text(result)
	return nil
}

// showList prints a whole list, as one page of JSON or as a table.
func showList[T any](o output, items []T, empty, header string, cells func(T) []string) error {
	return show(o, rest.Page[T]{Items: items}, func(rest.Page[T]) {
		if len(items) == 0 {
			o.line("%s", empty)
			return
		}
		rows := make([][]string, len(items))
		for i, item := range items {
			rows[i] = cells(item)
		}
		o.table(header, rows)
	})
}

// writeJSON writes what is safe for a terminal.
func writeJSON[T any](w io.Writer, value T, indent string) error {
	encoder := json.NewEncoder(cli.EscapeJSON(w))
	encoder.SetIndent("", indent)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func count(n int, noun string) string {
	if stem, endsInY := strings.CutSuffix(noun, "y"); n != 1 && endsInY {
		noun = stem + "ies"
	} else if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func join[T ~string](names []T) string { return strings.Join(texts(names), ", ") }

func texts[T ~string](names []T) []string {
	out := make([]string, len(names))
	for i, name := range names {
		out[i] = rest.Name(name).String()
	}
	return out
}

// flagged lists the words whose condition holds, in the order given.
func flagged(words ...string) string {
	var kept []string
	for _, word := range words {
		if word != "" {
			kept = append(kept, word)
		}
	}
	return strings.Join(kept, ", ")
}

func when(condition bool, word string) string {
	if condition {
		return word
	}
	return ""
}
