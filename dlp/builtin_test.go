package dlp

import (
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// fill replaces such as {A16} with that many random characters, so that this
// file has nothing that looks like a secret.
func fill(r *rand.Rand, template string) string {
	const upper, lower, digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz", "0123456789"
	alphabets := map[byte]string{'A': upper + "234567", 'a': upper + lower + digits, 'x': "abcdef" + digits, 'd': digits}
	return regexp.MustCompile(`\{[Aaxd]\d+\}`).ReplaceAllStringFunc(template, func(hole string) string {
		count, _ := strconv.Atoi(hole[2 : len(hole)-1])
		text, alphabet := make([]byte, count), alphabets[hole[1]]
		for i := range text {
			text[i] = alphabet[r.IntN(len(alphabet))]
		}
		return string(text)
	})
}

const (
	keyStart = "-----BEGIN OPENSSH PRIVATE " + "KEY-----\n"
	keyEnd   = "-----END OPENSSH PRIVATE KEY-----"
)

// samples has the part that must go between « and ».
var samples = map[string][]string{
	"private-key": {
		"«" + keyStart + "{a64}\n{a64}\n{a7}=\n" + keyEnd + "»",
		"«" + keyStart + "Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,{A32}\n\n{a64}\n" + keyEnd + "»",
		`"«-----BEGIN PRIVATE ` + `KEY-----\n{a64}\n{a8}\n-----END PRIVATE KEY-----»\n"`,
		"«" + keyStart + "{a64}\n{a30}»… (cut off)",
		"(cut off)\n«{a20}\n{a64}\n" + keyEnd + "»",
	},
	"age-secret-key":       {"«AGE-SECRET-KEY-1{A58}»"},
	"aws-access-key":       {"id=«AKIA{A16}»", "«ASIA{A16}»"},
	"aws-secret-key":       {"aws_secret_access_key = «{a40}»", `"SecretAccessKey": "«{a20}/{a19}»"`},
	"aws-session-token":    {"AWS_SESSION_TOKEN=«{a200}»"},
	"gcp-api-key":          {"«AIza{a35}»"},
	"gcp-oauth-secret":     {"«GOCSPX-{a28}»"},
	"gcp-access-token":     {"«ya29.{a80}»"},
	"azure-storage-key":    {"AccountName=a;AccountKey=«{a86}==»;"},
	"azure-sas-signature":  {"?sv=2024&sig=«{a43}%3D»"},
	"azure-client-secret":  {"«{a3}8Q~{a34}»"},
	"digitalocean-token":   {"«dop_v1_{x64}»"},
	"github-token":         {"«ghp_{a36}»", "«github_pat_{a22}_{a59}»"},
	"gitlab-token":         {"«glpat-{a20}»"},
	"npm-token":            {"«npm_{a36}»"},
	"pypi-token":           {"«pypi-AgE{a90}»"},
	"vault-token":          {"«hvs.1{a30}»"},
	"aip-operator-token":   {"«aipop_{A52}»"},
	"anthropic-api-key":    {"«sk-ant-api03-{a95}»"},
	"openai-api-key":       {"«sk-proj-{a120}»", "«sk-{a48}»"},
	"huggingface-token":    {"«hf_{a34}»"},
	"slack-token":          {"«xoxb-{d12}-{d12}-{a24}»"},
	"slack-webhook":        {"https://hooks.slack.com/services/«T{A8}/B{A8}/{a24}»"},
	"stripe-key":           {"«sk_live_{a24}»", "«whsec_{a32}»"},
	"sendgrid-key":         {"«SG.{a22}.{a43}»"},
	"shopify-token":        {"«shpat_{x32}»"},
	"jwt":                  {"«eyJ{a20}.eyJ{a60}.{a43}»"},
	"authorization-header": {"Authorization: Bearer «1{a24}»"},
	"url-password":         {"postgres://app:«{a12}»@db/app", "redis://:«{a12}»@cache"},
	"email":                {"<«ann.lee+x@mail.example.co.uk»>"},
	"us-ssn":               {"«078-05-1120»"},
	"credit-card":          {"«4111 1111 1111 1111»", "«378282246310005»"},
	"phone":                {"«+44 20 7946 0958»", "«(212) 555-0147»"},
	"high-entropy":         {"«{a64}»"},
}

func scannerOf(t *testing.T, names ...string) *Scanner {
	var all []Rule
	for _, name := range names {
		rules, err := Builtin(name)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, rules...)
	}
	return NewScanner(all...)
}

func TestEveryBuiltinRuleFindsItsSamplesWholeAndIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/dlp.md")
	if err != nil {
		t.Fatal(err)
	}
	r, s := rand.New(rand.NewPCG(7, 8)), scannerOf(t, "secrets", "pii", "entropy")
	for _, rule := range s.rules {
		if len(samples[rule.Name]) == 0 || !strings.Contains(string(manual), "`"+rule.Name+"`") {
			t.Errorf("%s has no sample, or is not in the manual", rule.Name)
		}
		for _, sample := range samples[rule.Name] {
			marked := "Before: " + fill(r, sample) + " and after."
			want := regexp.MustCompile(`(?s)«.*»`).ReplaceAllString(marked, "[REDACTED:"+rule.Name+"]")
			if got := string(s.Redact([]byte(strings.NewReplacer("«", "", "»", "").Replace(marked)))); got != want {
				t.Errorf("%s\n got %s\nwant %s", marked, got, want)
			}
		}
	}
}

func TestOrdinaryTextIsLeftAlone(t *testing.T) {
	r, s := rand.New(rand.NewPCG(9, 10)), scannerOf(t, "secrets", "pii", "entropy")
	for _, template := range []string{
		"commit {x40}", "sha256:{x64}", "3f2c8a9e-5b1d-4c7a-9e10-6d4b2a8c7f31", "2026-02-24T14:30:00Z", "1771943400000", "4111 1111 1111 1112",
		"TestEveryBuiltinRuleFindsItsSamplesWholeAndIsDocumented", "/usr/local/go/src/net/http/internal/testcert/testcert",
		"postgres://app:${PASSWORD}@db/app", "http://localhost:8080/a@b", "Authorization: Bearer YOUR_TOKEN_GOES_HERE_PLEASE",
		"-----BEGIN PUBLIC KEY-----", "task-runner and risk-assessment", "npm i lodash@4.17.21", "192.168.100.200", "x = +1234",
		"git@example.com:a/b.git", "icon@2x.png",
	} {
		if text := fill(r, template); string(s.Redact([]byte(text))) != text {
			t.Errorf("%s became %s", text, s.Redact([]byte(text)))
		}
	}
}
