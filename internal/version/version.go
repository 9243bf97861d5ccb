// Package version says which release this is.
package version

// Number is a semantic version.
const Number = "0.1.0"
