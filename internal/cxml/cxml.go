//go:build libxml2

package cxml

// #cgo pkg-config: libxml-2.0
// #include "binding.h"
import "C"

import (
	"math"
	"runtime"
	"strings"
	"sync"
	"unsafe"
)

func init() { C.cxml_init() }

// Fault is the first error that libxml2 reported. Its message may quote the document.
type Fault struct {
	Code    int
	File    string
	Line    int
	Element int // the place in document order, from 0, of the element at fault; or -1
	Message string
}

// Undeclared reports whether the schema has no declaration for the element at fault.
func (f *Fault) Undeclared() bool { return f.Code == C.XML_SCHEMAV_CVC_ELT_1 }

// OfStructure reports whether the message is of a kind that quotes only names and numbers.
func (f *Fault) OfStructure() bool {
	switch f.Code {
	case C.XML_SCHEMAV_ELEMENT_CONTENT, C.XML_SCHEMAV_CVC_ELT_1, C.XML_SCHEMAV_CVC_ELT_3_1,
		C.XML_SCHEMAV_CVC_TYPE_3_1_1, C.XML_SCHEMAV_CVC_TYPE_3_1_2,
		C.XML_SCHEMAV_CVC_COMPLEX_TYPE_2_1, C.XML_SCHEMAV_CVC_COMPLEX_TYPE_2_2, C.XML_SCHEMAV_CVC_COMPLEX_TYPE_2_3,
		C.XML_SCHEMAV_CVC_COMPLEX_TYPE_3_2_1, C.XML_SCHEMAV_CVC_COMPLEX_TYPE_3_2_2, C.XML_SCHEMAV_CVC_COMPLEX_TYPE_4:
		return true
	}
	return false
}

func take(f *C.fault) *Fault {
	defer C.free(unsafe.Pointer(f.message))
	defer C.free(unsafe.Pointer(f.file))
	if f.code == 0 {
		return &Fault{Element: -1, Message: "libxml2 failed without giving a reason"}
	}
	return &Fault{int(f.code), C.GoString(f.file), int(f.line), int(f.element), strings.TrimSpace(C.GoString(f.message))}
}

// Schema is a compiled XSD. It is safe for concurrent use, and freed by the collector.
type Schema struct{ ptr C.xmlSchemaPtr }

// loading is held because libxml2 sets up its built-in types without a lock.
var loading sync.Mutex

// Load compiles an XSD file with the files that it includes and imports.
func Load(path string) (*Schema, *Fault) {
	loading.Lock()
	defer loading.Unlock()
	cPath := C.CString(path)
	defer C.free(unsafe.Pointer(cPath))
	var f C.fault
	s := &Schema{C.cxml_load(cPath, &f)}
	if s.ptr == nil {
		return nil, take(&f)
	}
	runtime.AddCleanup(s, func(ptr C.xmlSchemaPtr) { C.xmlSchemaFree(ptr) }, s.ptr)
	return s, nil
}

// Document is a parsed document, for one goroutine. It must be freed.
type Document struct{ ptr C.xmlDocPtr }

// Parse reads a document. Faults in the use of namespaces count as malformed.
func Parse(data []byte) (Document, *Fault) {
	if len(data) == 0 || len(data) > math.MaxInt32 {
		return Document{}, &Fault{Element: -1, Message: "libxml2 reads from 1 byte to 2 GiB"}
	}
	var f C.fault
	d := Document{C.cxml_parse((*C.char)(unsafe.Pointer(&data[0])), C.int(len(data)), &f)}
	if d.ptr == nil {
		return d, take(&f)
	}
	return d, nil
}

// Free releases the document.
func (d Document) Free() { C.xmlFreeDoc(d.ptr) }

// Serialize writes the document as libxml2 has understood it, in UTF-8.
func (d Document) Serialize() []byte {
	var size C.int
	text := C.cxml_serialize(d.ptr, &size)
	defer C.cxml_free(text)
	return C.GoBytes(text, size)
}

// Validate returns nil if the document is valid.
func (s *Schema) Validate(d Document) *Fault { return s.validate(d, 0) }

// ValidateFirstChild validates the root's first child element as if it were the root.
func (s *Schema) ValidateFirstChild(d Document) *Fault { return s.validate(d, 1) }

func (s *Schema) validate(d Document, firstChild C.int) *Fault {
	defer runtime.KeepAlive(s)
	var f C.fault
	if C.cxml_validate(s.ptr, d.ptr, firstChild, &f) == 0 && f.code == 0 {
		return nil
	}
	return take(&f)
}

// HeapInUse returns the bytes that C has allocated, for tests of leaks. Only glibc tells.
func HeapInUse() (bytes int64, ok bool) {
	bytes = int64(C.cxml_heap_in_use())
	return bytes, bytes >= 0
}
