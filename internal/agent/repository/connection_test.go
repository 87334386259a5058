package repository

import (
	"errors"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/client"
)

func TestStateTellsEachChangeOnce(t *testing.T) {
	up, refused := client.Status{Connected: true}, client.Status{Err: errors.New("refused")}
	var s State
	for i, step := range []struct {
		status client.Status
		want   Change
		lost   bool
	}{
		{client.Status{}, Change{}, false}, // The first attempt is under way.
		{refused, Change{NewProblem: true}, true},
		{refused, Change{}, true},
		{up, Change{Returned: true, First: true}, false},
		{up, Change{}, false},
		{refused, Change{Dropped: true, NewProblem: true}, false},
		{up, Change{Returned: true}, false},
		{client.Status{Err: dp.ErrSilent}, Change{Dropped: true, NewProblem: true}, true},
		{up, Change{Returned: true}, false},
	} {
		if got := s.Note(time.Unix(1, 0), step.status); got != step.want || s.Lost != step.lost {
			t.Errorf("step %d: %+v, lost %v", i+1, got, s.Lost)
		}
	}
}

func TestAShortGapIsNoLoss(t *testing.T) {
	now, ended := time.Unix(1, 0), client.Status{Err: errors.New("the repository has no leader")}
	var s State
	s.Note(now, client.Status{Connected: true})
	s.Note(now, ended)
	s.Note(now.Add(time.Second), ended) // A failed attempt does not start the gap again.
	if lost, next := s.EndGap(now.Add(time.Second)); lost || s.Lost || !next.Equal(now.Add(shortGap)) {
		t.Errorf("within the gap: lost %v, next %v", lost, next)
	}
	if lost, next := s.EndGap(now.Add(shortGap)); !lost || !s.Lost || !next.IsZero() {
		t.Errorf("after the gap: lost %v, next %v", lost, next)
	}
	if s.Note(now.Add(shortGap), ended); !s.Lost {
		t.Error("a further failure undid the loss")
	}
}
