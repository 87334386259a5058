package operator

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
)

// releasePatience is how long a release is tried again, which outlasts a failover.
const releasePatience = 30 * time.Second

// hold runs the call's arguments under a drain. Whatever ends the command, an interrupt
// included, the drain lasts until the command has exited, and is then released.
func (c *call) hold(d rest.Drain) error {
	detached := context.WithoutCancel(c.ctx)
	renewing, stop := context.WithCancel(detached)
	var renewer sync.WaitGroup
	renewer.Go(func() { c.keepRenewing(renewing, d) })
	err := c.runCommand(d.ID)
	stop()
	renewer.Wait()

	ctx, cancel := context.WithTimeout(detached, releasePatience)
	defer cancel()
	failed := c.release(ctx, d.ID)
	retried := transient(failed)
	for transient(failed) {
		pause(ctx, retryPause)
		failed = c.release(ctx, d.ID)
	}
	switch gone := codeOf(failed) == rest.CodeNotFound; {
	case failed == nil, gone && retried:
		c.note("Drain %s released.", d.ID)
	case gone:
		c.warn("drain %s ended before the command did", d.ID)
	default:
		c.warn(`could not release the drain: %v; it will expire, or run "ttir undrain %s"`, failed, d.ID)
	}
	return err
}

// keepRenewing never stops the command: an upgrade cut short is worse than one left unguarded.
func (c *call) keepRenewing(ctx context.Context, d rest.Drain) {
	period := time.Duration(d.TTL) / 3
	failing := false
	for next := period; ; {
		pause(ctx, next)
		_, err := c.renew(ctx, d.ID, 0)
		switch next = period; {
		case ctx.Err() != nil:
			return
		case codeOf(err) == rest.CodeNotFound:
			c.warn("drain %s has expired or was released: its endpoints are back in service, and the command is still running", d.ID)
			return
		case err != nil:
			next = min(period, retryPause)
			if !failing {
				c.warn("cannot renew drain %s, and will keep trying: %v", d.ID, err)
			}
		}
		failing = err != nil
	}
}

func (c *call) runCommand(drain string) error {
	child := exec.Command(c.args[0], c.args[1:]...)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, c.out, c.err
	child.Env = append(os.Environ(), "TTIR_DRAIN_ID="+drain)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(signals)
	if c.ctx.Err() != nil {
		return errors.New("interrupted before the command started")
	}
	if err := child.Start(); err != nil {
		return err
	}
	exited := make(chan error, 1)
	go func() { exited <- child.Wait() }()
	for {
		select {
		case s := <-signals:
			// A terminal sends its interrupt to the command too.
			if s != os.Interrupt || !cli.IsTerminal(os.Stdin) {
				_ = child.Process.Signal(s) // It fails only if the command has just exited.
			}
		case err := <-exited:
			return exitOf(err)
		}
	}
}

// exitOf passes on a command's status as a shell does.
func exitOf(err error) error {
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return err
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return cli.Exit(128+int(status.Signal()), nil)
	}
	return cli.Exit(exit.ExitCode(), nil)
}
