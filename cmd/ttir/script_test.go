//go:build unix

package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server/servertest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/pkg/client"
)

// programs are what tests find on their PATH.
var programs = map[string]func(){"ttir": main}

func TestMain(m *testing.M) { testscript.Main(m, programs) }

// TestScripts runs testdata/*.txtar. In a script, $G1 to $G3 and $H1 to $H3 are free
// addresses for gRPC and HTTP, and commands use the first of each by default.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			for _, name := range []string{"G1", "G2", "G3", "H1", "H2", "H3"} {
				env.Setenv(name, "127.0.0.1:"+zktest.FreePort(t))
			}
			env.Setenv("TTIR_LISTEN", env.Getenv("G1"))
			env.Setenv("TTIR_HTTP", env.Getenv("H1"))
			env.Setenv("TTIR_SERVER", env.Getenv("H1"))
			env.Setenv("UDP", strconv.Itoa(int(servertest.FreeUDPPort(t))))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			captures, err := filepath.Abs("../../../shared/captures")
			env.Setenv("CAPTURES", captures)
			env.Values[agentsKey{}] = map[string]servertest.Agent{}
			return err
		},
		Condition: func(name string) (bool, error) {
			path, known := map[string]string{"captures": "../../../shared/captures", "zookeeper": "/usr/share/java/zookeeper.jar"}[name]
			if !known {
				return false, errors.New("unknown condition " + name)
			}
			_, err := os.Stat(path)
			return err == nil || name == "zookeeper" && os.Getenv("CI") != "", nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"app": app, "silence": silence, "await": await, "exits": exits, "terminate": terminate, "capture": capture,
			"zookeeper": func(ts *testscript.TestScript, _ bool, _ []string) {
				ts.Setenv("ZK", zktest.Start(t, zktest.Options{}).Address())
			},
		},
	})
}

type agentsKey struct{}

// app AGENT ID WORD... registers a participant, as servertest.Agent.Put describes.
func app(ts *testscript.TestScript, _ bool, args []string) {
	agents := ts.Value(agentsKey{}).(map[string]servertest.Agent)
	a, connected := agents[args[0]]
	if !connected {
		var err error
		a, err = servertest.Connect(client.Config{Name: args[0], Nodes: strings.Split(ts.Getenv("TTIR_LISTEN"), ",")})
		ts.Check(err)
		ts.Defer(a.Close)
		agents[args[0]] = a
	}
	id, err := strconv.Atoi(args[1])
	ts.Check(err)
	var words []string
	for _, word := range args[2:] {
		words = append(words, string(rest.ParseName(word)))
	}
	_, err = a.Put(id, words...)
	ts.Check(err)
	ts.Check(a.Stored())
}

// silence AGENT ends the connection of an agent that app started.
func silence(ts *testscript.TestScript, _ bool, args []string) {
	ts.Value(agentsKey{}).(map[string]servertest.Agent)[args[0]].Close()
}

// await PATTERN COMMAND... runs a command until its output matches.
func await(ts *testscript.TestScript, _ bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(servertest.Patience); ; time.Sleep(50 * time.Millisecond) {
		_ = ts.Exec(args[1], args[2:]...) // Only the output counts.
		if pattern.MatchString(ts.ReadFile("stdout") + ts.ReadFile("stderr")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("gave up waiting for %s", args[0])
		}
	}
}

// exits CODE COMMAND... checks an exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	if ts.Check(err); strconv.Itoa(code) != args[0] {
		ts.Fatalf("the exit code is %d, want %s", code, args[0])
	}
}

// terminate WORD sends SIGTERM to the background command that has WORD in its command line.
func terminate(ts *testscript.TestScript, _ bool, args []string) {
	for _, cmd := range ts.BackgroundCmds() {
		if strings.Contains(strings.Join(cmd.Args, " "), args[0]) {
			ts.Check(cmd.Process.Signal(syscall.SIGTERM))
			return
		}
	}
	ts.Fatalf("no background command has %q", args[0])
}

// capture NAME PATTERN sets a variable to the pattern's first group in the last output.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}
