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

const (
	// releasePatience is how long a release is tried again, which outlasts a failover.
	releasePatience = 30 * time.Second
	// signalBacklog bounds the signals that wait to be passed on.
	signalBacklog = 16
)

// hold runs the call's arguments under a drain. Whatever ends the command, an interrupt
// included, the drain lasts until the command has exited, and is then released.
func (c *call) hold(id string, ttl time.Duration) error {
	signals := make(chan os.Signal, signalBacklog)
	signal.Notify(signals, relayedSignals()...)
	defer signal.Stop(signals)
	// A closed pipe must not end the process either. The command would inherit signal.Ignore.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	detached := context.WithoutCancel(c.ctx)
	renewing, stop := context.WithCancel(detached)
	var renewer sync.WaitGroup
	renewer.Go(func() { c.keepRenewing(renewing, id, ttl) })
	err := c.runCommand(id, signals)
	stop()
	renewer.Wait()

	ctx, cancel := context.WithTimeout(detached, releasePatience)
	defer cancel()
	failed := c.release(ctx, id)
	retried := transient(failed)
	for (transient(failed) || codeOf(failed) == rest.CodeLimit) && ctx.Err() == nil {
		pause(ctx, retryPause)
		if again := c.release(ctx, id); ctx.Err() == nil {
			failed = again
		}
	}
	switch gone := codeOf(failed) == rest.CodeNotFound; {
	case failed == nil, gone && retried:
		c.note("Drain %s released.", id)
	case gone:
		c.warn("drain %s ended before the command did", id)
	default:
		c.warn(`could not release the drain: %v; it will expire, or run "ttir undrain %s"`, failed, id)
	}
	return err
}

// keepRenewing never stops the command: an upgrade cut short is worse than one left unguarded.
func (c *call) keepRenewing(ctx context.Context, id string, ttl time.Duration) {
	period := ttl / 3
	failing := false
	for next := period; ; {
		pause(ctx, next)
		_, err := c.renew(ctx, id, ttl)
		switch next = period; {
		case ctx.Err() != nil:
			return
		case codeOf(err) == rest.CodeNotFound:
			c.warn("drain %s has expired or was released: its endpoints are back in service, and the command is still running", id)
			return
		case err != nil:
			next = min(period, retryPause)
			if !failing {
				c.warn("cannot renew drain %s, and will keep trying: %v", id, err)
			}
		}
		failing = err != nil
	}
}

func (c *call) runCommand(drain string, signals <-chan os.Signal) error {
	child := exec.Command(c.args[0], c.args[1:]...)
	child.Stdin, child.Stdout, child.Stderr = os.Stdin, c.out, c.err
	child.Env = append(os.Environ(), "TTIR_DRAIN_ID="+drain)
	relay := startRelay()
	defer relay.stop()
	if c.ctx.Err() != nil || len(signals) > 0 {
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
			relay.pass(s, child.Process)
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
