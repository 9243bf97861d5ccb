package redact

import (
	"bytes"
	"fmt"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/aip-proxy/aip-proxy/internal/rawjson"
)

const misfitNote = "The tool ran. Parts of its result were redacted, so the result no longer fits the tool's output schema and is given as text only."

// Conform returns a redacted tool result in a form that clients accept. They
// throw if structuredContent breaks the tool's outputSchema, as a placeholder
// in an e-mail field does, but they take an error result without it.
func Conform(result, outputSchema rawjson.Value) rawjson.Value {
	content := result.Get("structuredContent")
	if content == nil || outputSchema == nil || fits(content, outputSchema) {
		return result
	}
	var blocks [][]byte
	for item := range result.Get("content").Items() {
		blocks = append(blocks, item)
	}
	if len(blocks) == 0 {
		blocks = append(blocks, textBlock(string(content)))
	}
	result = result.Splice(result.Remove("structuredContent"))
	result = result.Splice(result.Set("content", rawjson.Join(append(blocks, textBlock(misfitNote)))))
	return result.Splice(result.Set("isError", rawjson.Value("true")))
}

func textBlock(text string) []byte {
	return fmt.Appendf(nil, `{"type":"text","text":%s}`, rawjson.Quote(text))
}

func fits(content, outputSchema rawjson.Value) bool {
	const location = "urn:tool:output"
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(outputSchema))
	if err != nil {
		return false
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiler.UseLoader(jsonschema.SchemeURLLoader{}) // A server's $ref must not make us read a file.
	if compiler.AddResource(location, document) != nil {
		return false
	}
	compiled, err := compiler.Compile(location)
	if err != nil {
		return false
	}
	instance, err := jsonschema.UnmarshalJSON(bytes.NewReader(content))
	return err == nil && compiled.Validate(instance) == nil
}
