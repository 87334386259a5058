package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
)

const hostile = "a\x1b[2J\u009b\u202e\nb"

func run(t *testing.T, args ...string) (int, string) {
	var dir string
	serve := &cobra.Command{Use: "serve", Args: cobra.MaximumNArgs(1), RunE: func(cmd *cobra.Command, args []string) error {
		switch strings.Join(args, "") {
		case "fail":
			return errors.New("it broke")
		case "refuse":
			return Exit(ExitRefused, errors.New("locked"))
		case "silent":
			return Exit(42, nil)
		case "log":
			zerolog.Ctx(cmd.Context()).Info().Str("s", hostile).Strs("l", []string{hostile}).Err(errors.New(hostile)).Msg(hostile)
		default:
			cmd.Print("dir=" + dir)
		}
		return nil
	}}
	serve.Flags().StringVar(&dir, "data-dir", "default", "")
	serve.Flags().Duration("ttl", 0, "")
	group := &cobra.Command{Use: "route"}
	group.AddCommand(serve)
	root := &cobra.Command{Use: "ttir"}
	root.AddCommand(group)
	var out bytes.Buffer
	root.SetOut(&out)
	root.SetErr(&out)
	return Run(t.Context(), root, args), out.String()
}

func TestExitCodes(t *testing.T) {
	for _, c := range []struct {
		args string
		code int
		says string
	}{
		{"", 0, "TTIR_LOG_LEVEL"},
		{"--version", 0, "ttir version"},
		{"completion bash", 0, "bash completion"},
		{"rout", 2, `did you mean "route"`},
		{"route bogus", 2, "ttir route --help"},
		{"route serve --bogus", 2, "unknown flag"},
		{"route serve a b", 2, "at most 1"},
		{"route serve --log-level loud", 2, "use trace"},
		{"route serve --log-format xml", 2, "use text"},
		{"route serve fail", 1, "ttir: it broke\n"},
		{"route serve refuse", 3, "locked"},
		{"route serve silent", 42, ""},
	} {
		code, out := run(t, strings.Fields(c.args)...)
		if code != c.code || !strings.Contains(out, c.says) || c.says == "" && out != "" {
			t.Errorf("%q: exit %d with %q, want %d with %q", c.args, code, out, c.code, c.says)
		}
	}
}

func TestFlagsFromEnvironment(t *testing.T) {
	t.Setenv("TTIR_DATA_DIR", "env")
	if _, out := run(t, "route", "serve"); out != "dir=env" {
		t.Errorf("from the environment: %q", out)
	}
	if _, out := run(t, "route", "serve", "--data-dir=flag"); out != "dir=flag" {
		t.Errorf("a flag must win: %q", out)
	}
	t.Setenv("TTIR_TTL", "soon")
	if code, out := run(t, "route", "serve"); code != ExitUsage || !strings.Contains(out, "TTIR_TTL") {
		t.Errorf("a bad value: exit %d with %q", code, out)
	}
}

func TestLogsCarryNoControlCharacters(t *testing.T) {
	for _, format := range []string{"text", "auto"} {
		_, out := run(t, "route", "serve", "log", "--log-format", format)
		if out == "" || strings.ContainsAny(strings.TrimSuffix(out, "\n"), "\x1b\u009b\u202e\n") {
			t.Errorf("%s: %q", format, out)
		}
		var event struct{ Message string }
		if format == "auto" && (json.Unmarshal([]byte(out), &event) != nil || event.Message != hostile) {
			t.Errorf("JSON must keep the message intact: %q", out)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é 🚢\x1b\xff\t"), `é 🚢\x1b\xff\t`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestListen(t *testing.T) {
	held, err := Listen("http", "127.0.0.1:0", false, "")
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	for address, says := range map[string]string{
		held.Addr().String(): "stop the process",
		"0.0.0.0:0":          "--insecure",
		":0":                 "give --token",
		"7380":               "HOST:PORT",
		"127.0.0.1:70000":    "65535",
	} {
		if _, err := Listen("http", address, false, "--token"); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%s: got %v, want %q", address, err, says)
		}
	}
}
