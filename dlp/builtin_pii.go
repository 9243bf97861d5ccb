package dlp

import (
	"bytes"
	"slices"
)

var personal = []builtin{
	define("email", `(?<![A-Za-z0-9._%+-])[A-Za-z0-9._%+-]++@(?:[A-Za-z0-9-]{1,63}\.){1,8}[A-Za-z]{2,24}(?![A-Za-z0-9])`, isMailbox),
	define("us-ssn", `(?<![\w-])(?!000|666|9)\d{3}(?:-(?!00)\d\d-| (?!00)\d\d )(?!0000)\d{4}(?![\w]|-\d)`, nil),
	define("credit-card", `(?<![\w-]|\d\.)[2-6]\d{3}(?:\d{10,15}|(?:-\d{4}){3}|(?: \d{4}){3}|[ -]\d{6}[ -]\d{4,5})(?![\w]|[-.]\d)`, passesLuhn),
	define("phone", `(?<![\w+])\+[1-9]\d{0,2}(?:[ .-]?(?:\(\d{1,4}\)|\d)){7,13}(?!\w)`, hasPhoneLength),
	define("phone", `(?<![\w.-])(?:\([2-9]\d\d\) ?|[2-9]\d\d[.-])\d{3}[.-]\d{4}(?![\w]|[-.]\d)`, nil),
}

// isMailbox is false for a git remote, and for an image such as icon@2x.png.
func isMailbox(text []byte) bool {
	extension := string(text[bytes.LastIndexByte(text, '.'):])
	return !bytes.HasPrefix(text, []byte("git@")) && !slices.Contains([]string{".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp"}, extension)
}

func digitsOf(text []byte) []int {
	var digits []int
	for _, b := range text {
		if '0' <= b && b <= '9' {
			digits = append(digits, int(b-'0'))
		}
	}
	return digits
}

func passesLuhn(text []byte) bool {
	digits := digitsOf(text)
	slices.Reverse(digits)
	sum := 0
	for i, digit := range digits {
		if i%2 == 1 {
			digit = 2*digit/10 + 2*digit%10
		}
		sum += digit
	}
	return sum%10 == 0
}

// hasPhoneLength applies the bounds of E.164.
func hasPhoneLength(text []byte) bool {
	count := len(digitsOf(text))
	return 8 <= count && count <= 15
}
