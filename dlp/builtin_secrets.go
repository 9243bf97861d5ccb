package dlp

import (
	"bytes"
	"math"
	"unicode"
)

const (
	// assigned is what stands between a name and its value in code, JSON,
	// YAML, an environment file, or any of them inside a string.
	assigned = `\\?["']?[ \t]{0,16}(?::=|=>|[:=])[ \t]{0,16}\\?["']?`
	// shortestNamedSecret is the shortest value that any rule tells by its name.
	shortestNamedSecret = 20

	keyLabel = `[ A-Z0-9]{0,24}PRIVATE KEY(?: BLOCK)?-----`
)

var secrets = []builtin{
	// A key goes whole: up to its last line or, if that was cut off, for as
	// long as its body lasts. The second pattern is for one that lost its start.
	define("private-key", `-----BEGIN`+keyLabel+`(?:(?>[^-]+|-(?!----))*+-----END`+keyLabel+
		`|(?:(?:\s|\\[rn])*+(?:(?:Proc-Type|DEK-Info|Version|Comment): [^\r\n\\]*+|[A-Za-z0-9+/=]{16,}+|(?<=\n)[A-Za-z0-9+/=]++(?![^\r\n])))*+)`, nil),
	define("private-key", `(?m)^(?:[A-Za-z0-9+/=]{1,76}+\r?\n){1,128}+-----END`+keyLabel, nil),
	define("age-secret-key", `AGE-SECRET-KEY-1[A-Z0-9]{58}`, nil),

	define("aws-access-key", `AKIA[A-Z0-9]{16}|(?<![A-Z0-9])(?:ASIA|ABIA|ACCA)[A-Z0-9]{16}(?![A-Z0-9])`, nil),
	define("aws-secret-key", `(?i:secret[_-]?access[_-]?key|aws[_-]?secret(?:[_-]?key)?)`+assigned+`([A-Za-z0-9/+]{40,})`, nil),
	define("aws-session-token", `(?i:session[_-]?token|security[_-]token)`+assigned+`([A-Za-z0-9/+=%]{100,})`, nil),
	define("gcp-api-key", `AIza[A-Za-z0-9_-]{35}`, nil),
	define("gcp-oauth-secret", `GOCSPX-[A-Za-z0-9_-]{28}`, nil),
	define("gcp-access-token", `ya29\.[A-Za-z0-9_.-]{30,}`, nil),
	define("azure-storage-key", `(?i:account_?key|shared_?access_?key)`+assigned+`([A-Za-z0-9+/]{42,}={0,2})`, nil),
	define("azure-sas-signature", `[?&;]sig=([A-Za-z0-9%+/]{42,}=?)`, nil),
	define("azure-client-secret", `(?<![A-Za-z0-9_~.-])[A-Za-z0-9_~.-]{3}[78]Q~[A-Za-z0-9_~.-]{31,34}`, nil),
	define("digitalocean-token", `do[por]_v1_[a-f0-9]{64}`, nil),

	define("github-token", `gh[pousr]_[A-Za-z0-9]{36,}|github_pat_[A-Za-z0-9_]{50,}`, nil),
	define("gitlab-token", `gl(?:pat|dt|rt|ptt)-[A-Za-z0-9_-]{20,}(?:\.[A-Za-z0-9_-]{2,})*`, nil),
	define("npm-token", `npm_[A-Za-z0-9]{36,}`, nil),
	define("pypi-token", `pypi-AgE[A-Za-z0-9_-]{50,}`, nil),
	define("vault-token", `hv[sb]\.[A-Za-z0-9_-]{24,}`, hasDigit),
	define("aip-operator-token", `aipop_[A-Z2-7]{52}`, nil),

	define("anthropic-api-key", `sk-ant-[a-z]{3,5}\d\d-[A-Za-z0-9_-]{32,}`, nil),
	define("openai-api-key", `sk-(?:proj|svcacct|admin)-[A-Za-z0-9_-]{40,}|(?<![A-Za-z0-9])sk-[A-Za-z0-9]{48,}`, nil),
	define("huggingface-token", `(?<![A-Za-z0-9])hf_[A-Za-z0-9]{34,}`, nil),

	define("slack-token", `xox[abeoprs]-\d[A-Za-z0-9-]{10,}|xapp-\d-[A-Za-z0-9-]{20,}`, nil),
	define("slack-webhook", `hooks\.slack\.com/(?:services|workflows|triggers)/([A-Za-z0-9/]{20,})`, nil),
	define("stripe-key", `[sr]k_(?:live|test)_[A-Za-z0-9]{16,}|whsec_[A-Za-z0-9+/=]{24,}`, nil),
	define("sendgrid-key", `SG\.[A-Za-z0-9_-]{22}\.[A-Za-z0-9_-]{43}`, nil),
	define("shopify-token", `shp(?:at|ca|pa|ss)_[a-fA-F0-9]{32}`, nil),

	define("jwt", `eyJ[A-Za-z0-9_-]{8,2048}+\.eyJ[A-Za-z0-9_-]{8,}+\.[A-Za-z0-9_-]{16,}`, nil),
	define("authorization-header", `(?i:authorization)`+assigned+`(?i:bearer|basic|token) ([A-Za-z0-9._~+/-]{20,}=*)`, hasDigit),
	define("url-password", `://[^\s:/@"']{0,128}+:([^\s/@"']{3,256}+)@[A-Za-z0-9\[]`, isLiteralValue),
}

var entropy = []builtin{
	define("high-entropy", `[A-Za-z0-9+/_-]{32,}={0,2}`, looksRandom),
}

func hasDigit(text []byte) bool { return bytes.ContainsFunc(text, unicode.IsDigit) }

// isLiteralValue is false for what a template or an earlier redaction left.
func isLiteralValue(text []byte) bool {
	return !bytes.ContainsAny(text[:1], "$<{[*") && !bytes.HasPrefix(text, []byte("%s"))
}

// looksRandom tells a generated token from a long name, a path or a hex
// digest: it uses both letter cases, many different characters, and changes
// between upper case, lower case and digits far more often than words do.
func looksRandom(text []byte) bool {
	var counts [256]int
	changes := 0
	for i, b := range text {
		counts[b]++
		if i > 0 && charKind(b) != charKind(text[i-1]) && charKind(b)*charKind(text[i-1]) != 0 {
			changes++
		}
	}
	bits, length := 0.0, float64(len(text))
	for _, count := range counts {
		if count > 0 {
			bits -= float64(count) / length * math.Log2(float64(count)/length)
		}
	}
	return bits > 4.1 && float64(changes) > 0.4*length &&
		bytes.ContainsFunc(text, unicode.IsUpper) && bytes.ContainsFunc(text, unicode.IsLower)
}

func charKind(b byte) int {
	switch {
	case 'a' <= b && b <= 'z':
		return 1
	case 'A' <= b && b <= 'Z':
		return 2
	case '0' <= b && b <= '9':
		return 3
	}
	return 0
}
