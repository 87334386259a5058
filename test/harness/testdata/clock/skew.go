package main

import (
	"os"
	"strconv"
)

var skewSeconds int64

// skewClock makes the runtime read its clocks through skewedClock.
func skewClock()

// skewedClock is clock_gettime, called as C calls it.
func skewedClock()

func init() {
	skewSeconds, _ = strconv.ParseInt(os.Getenv("CLOCK_SKEW_SECONDS"), 10, 64)
	skewClock()
}
