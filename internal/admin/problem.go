package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/security"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// causes maps errors to answers. The first that fits is used.
var causes = []struct {
	err        error
	status     int
	code, next string
}{
	{security.ErrUnauthenticated, http.StatusUnauthorized, "unauthenticated", ""},
	{security.ErrForbidden, http.StatusForbidden, "forbidden", ""},
	{security.ErrLimit, http.StatusTooManyRequests, rest.CodeLimit, ""},
	{repo.ErrTooManyWatchers, http.StatusTooManyRequests, rest.CodeLimit, "; close one, or use another node"},
	{linklock.ErrLimit, http.StatusTooManyRequests, rest.CodeLimit, ""},
	{repo.ErrOutcomeUnknown, http.StatusServiceUnavailable, rest.CodeOutcomeUnknown, ""},
	{repo.ErrNoLeader, http.StatusServiceUnavailable, rest.CodeNoLeader, ""},
	{context.Canceled, http.StatusServiceUnavailable, rest.CodeOutcomeUnknown, ""},
	{arbiter.ErrRecovering, http.StatusServiceUnavailable, rest.CodeRecovering, ""},
	{routing.ErrDamaged, http.StatusServiceUnavailable, "damaged", ""},
	{arbiter.ErrDrainsActive, http.StatusConflict, rest.CodeDrainsActive, "; release them, or override the check, which leaves their stages with less protection than they were granted under"},
	{arbiter.ErrNoRoute, http.StatusNotFound, rest.CodeNotFound, ""},
	{arbiter.ErrNoPolicy, http.StatusNotFound, rest.CodeNotFound, ""},
	{linklock.ErrNoDrain, http.StatusNotFound, rest.CodeNotFound, ""},
	{arbiter.ErrInvalid, http.StatusBadRequest, "bad_request", ""},
	{linklock.ErrInvalid, http.StatusBadRequest, "bad_request", ""},
	{linklock.ErrNothingSelected, http.StatusUnprocessableEntity, "nothing_selected", ""},
	{arbiter.ErrTooOld, http.StatusUnprocessableEntity, "too_old", ""},
	{linklock.ErrKeyReused, http.StatusUnprocessableEntity, "key_reused", ""},
}

func problem(status int, code, format string, args ...any) *rest.Problem {
	return &rest.Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) *rest.Problem {
	return problem(http.StatusBadRequest, "bad_request", format, args...)
}

func (s *server) toProblem(err error) *rest.Problem {
	if p, ok := errors.AsType[*rest.Problem](err); ok {
		return p
	}
	for _, cause := range causes {
		if errors.Is(err, cause.err) {
			return problem(cause.status, cause.code, "%v%s", err, cause.next)
		}
	}
	s.noisy.Error().Err(err).Msg("a request failed")
	return problem(http.StatusInternalServerError, "internal", "%v", err)
}

func (s *server) fail(c *gin.Context, err error) {
	p := s.toProblem(err)
	if p.Status == http.StatusTooManyRequests || p.Status == http.StatusServiceUnavailable {
		c.Header("Retry-After", "1")
	}
	c.Header("Content-Type", rest.ProblemType)
	c.Status(p.Status)
	_ = json.NewEncoder(c.Writer).Encode(p) // It fails only if the caller left.
}
