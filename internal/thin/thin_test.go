package thin

import (
	"context"
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFurtherAttemptOvertakesALostOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		late, lateEnd := net.Pipe()
		quick, _ := net.Pipe()
		var attempts atomic.Int32
		start := time.Now()
		conn, err := first(t.Context(), func(context.Context) (net.Conn, error) {
			if attempts.Add(1) > 1 {
				return quick, nil
			}
			time.Sleep(time.Second)
			return late, nil
		})
		if conn != quick || err != nil || time.Since(start) != redialWait {
			t.Errorf("after %v: %v, %v", time.Since(start), conn, err)
		}
		if _, err := lateEnd.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the late connection was not closed: %v", err)
		}
	})
}

func TestAttemptsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var attempts atomic.Int32
		_, err := first(ctx, func(ctx context.Context) (net.Conn, error) {
			attempts.Add(1)
			<-ctx.Done()
			return nil, ctx.Err()
		})
		if !errors.Is(err, context.DeadlineExceeded) || attempts.Load() != mostAttempts {
			t.Errorf("%d attempts ended with %v", attempts.Load(), err)
		}
	})
}
