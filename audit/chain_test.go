package audit

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"unicode/utf16"
)

func export(t *testing.T, records ...Record) (text string, chain Chain) {
	for _, record := range records {
		line, err := chain.Append(record)
		if err != nil {
			t.Fatal(err)
		}
		text += string(line) + "\n"
	}
	return text, chain
}

func TestEveryChangedByteIsNoticed(t *testing.T) {
	text, want := export(t, Record{Decision: Allow, Tool: "a"}, Record{Event: "kill"}, Record{Decision: Deny})
	for at := range len(text) {
		changed := []byte(text)
		changed[at] ^= 1
		got, err := Verify(bytes.NewReader(changed), nil)
		record := int64(1 + strings.Count(text[:at], "\n"))
		broken, isBroken := errors.AsType[*BrokenError](err)
		switch {
		// A changed prevHash cannot be told from a change of the record before it.
		case isBroken && (broken.Record == record || broken.Record == record-1):
		case err == nil && record == want.Length && got.Head != want.Head:
		default:
			t.Fatalf("byte %d, in record %d: %v", at, record, err)
		}
	}
}

func TestAnExportVerifiesAsOtherSystemsSaveIt(t *testing.T) {
	text, want := export(t, Record{Tool: "é\u2028\n\xff"}, Record{Tool: "b"})
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, saved := range []string{text, "\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), text + "\n", strings.TrimSpace(text), string(wide)} {
		if got, err := Verify(strings.NewReader(saved), nil); err != nil || got != want {
			t.Errorf("%.20q: %v, %v", saved, got, err)
		}
	}
}
