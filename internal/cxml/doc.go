// Package cxml is a thin binding to the system's libxml2, built only with
// -tags libxml2. It passes on libxml2's verdicts and messages untouched, so
// that tests can hold our own validator against it. Users want kuvert/libxml2.
package cxml
