package server

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ramkeep/ramkeep/app/internal/resp"
	"github.com/ramkeep/ramkeep/core"
	"github.com/ramkeep/ramkeep/replication"
)

// The codes that decide whether a client sends a command again. resend.go says when the first two become
// the third.
const (
	codeTryAgain    = "TRYAGAIN "
	codeLoading     = "LOADING "
	codeUnavailable = "UNAVAILABLE "
	codeUncertain   = "UNCERTAIN "
)

var uncertainText = codeUncertain + core.ErrUncertain.Error() + ": "

// fail answers a command with an error.
func (s *session) fail(err error) {
	if why := s.canceler.ended(); why != nil && errors.Is(err, context.Canceled) {
		if errors.Is(err, core.ErrUncertain) {
			why = fmt.Errorf("%w: %s", core.ErrUncertain, reason(why))
		}
		err = why
	}
	start, text := s.reply.Len(), errorText(err)
	s.reply.Error(text)
	switch {
	case strings.HasPrefix(text, codeUncertain):
		s.lastWrite = s.reply.Len()
		s.account.wrote.Store(true)
	case strings.HasPrefix(text, codeTryAgain) && s.resendsAllAt(start),
		strings.HasPrefix(text, codeLoading) && s.policy.resending != resendsRefused:
		s.mark(run{start: start, end: s.reply.Len(), replies: 1, kind: retryableRun, resendsAll: true})
	}
}

// resendsAllAt reports whether the client might resend a whole pipeline if the reply at an offset were TRYAGAIN.
func (s *session) resendsAllAt(offset int) bool {
	return s.policy.resending == resendsPipelines || s.policy.resending == resendsUnknown && s.opens && offset == 0
}

// reason returns the text of an error that wraps [core.ErrUnavailable], without that.
func reason(err error) string {
	return strings.TrimPrefix(err.Error(), core.ErrUnavailable.Error()+": ")
}

// tellsOfTheStore reports whether an error rests on what a command has found. Others promise nothing.
func tellsOfTheStore(err error) bool {
	return errors.Is(err, core.ErrNotFound) || errors.Is(err, core.ErrTooLarge) ||
		errors.Is(err, core.ErrNotInteger) || errors.Is(err, core.ErrOverflow)
}

// errorText gives an error the code ERR, unless it has one.
func errorText(err error) string {
	if coded, ok := errors.AsType[resp.ErrorReply](err); ok {
		return string(coded)
	}
	code := "ERR "
	switch {
	case errors.Is(err, core.ErrUncertain):
		code = codeUncertain
	case errors.Is(err, core.ErrUnavailable), errors.Is(err, core.ErrClosed):
		code = codeTryAgain
	case errors.Is(err, replication.ErrElsewhere):
		code = "ELSEWHERE "
	case errors.Is(err, core.ErrNotFound):
		code = "NOTFOUND "
	case errors.Is(err, core.ErrNoMemory):
		return "OOM command not allowed when used memory > 'maxmemory'."
	case errors.Is(err, core.ErrNoSpace):
		code = "NOSPACE "
	case errors.Is(err, core.ErrValueTooLarge):
		return "ERR string exceeds maximum allowed size (proto-max-bulk-len)"
	case errors.Is(err, core.ErrTooLarge):
		code = "TOOLARGE "
	}
	return code + err.Error()
}
