package operator

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/aip-proxy/aip-proxy/internal/names"
	"github.com/aip-proxy/aip-proxy/internal/redact"
)

const maxRemarkBytes = 4096

// Remark makes an operator's note or reason fit for a log that is kept for
// ever. It never refuses: a kill must not fail on its wording.
func Remark(text string) string {
	return names.Shorten(redact.Text(strings.TrimSpace(text), nil), maxRemarkBytes)
}

// ParseSpan reads a length of time. Its error completes a sentence.
func ParseSpan(text string) (time.Duration, error) {
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			text = strconv.FormatUint(24*days, 10) + "h"
		}
	}
	span, err := time.ParseDuration(text)
	if err != nil || span <= 0 {
		return 0, errors.New("must be a length of time, such as 90s, 15m, 1h30m or 2d")
	}
	return span, nil
}

// Span writes a length of time as [ParseSpan] reads it.
func Span(span time.Duration) string {
	if day := 24 * time.Hour; span%day == 0 {
		return strconv.Itoa(int(span/day)) + "d"
	}
	return span.String()
}
