package kuvert

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/internal/xmlscan"
)

const (
	// maxDeviations bounds the list that a lenient reader keeps.
	maxDeviations = 100

	// Each payload and extension is given every namespace in scope when it is
	// made standalone. In all, that may come to this many times MaxBytes.
	maxInheritedFactor = 16

	// manyElements is where filling in fields starts to cost far more than scanning.
	manyElements = 100_000
)

// reader validates the tokens of a scanner. After an error it yields no more
// children, so the code that drives it needs no checks of its own.
type reader struct {
	xmlscan.Scanner
	state
}

type state struct {
	src     string
	limits  xmlscan.Limits
	started int // children, of any element
	cursor  xmlscan.Cursor
	err     *Error
	lenient bool

	inherited, maxInherited int64
	ids                     map[string]bool // the values of type xs:ID so far

	deviations []*Error
	skipped    *hasher // what a lenient reader leaves out, for the fingerprint
	inContent  bool    // the fingerprint covers the place being read
	rootDepth  int     // of Haendelsesbesked
	elements   int     // how many of those that it covers have been started
}

// child moves to the next child of an element that may hold only elements. It
// returns false once it has read the element's end tag.
func (r *reader) child() bool {
	if r.err != nil {
		return false
	}
	kind := r.NextNonBlank()
	if kind != xmlscan.Start && kind != xmlscan.End {
		kind = r.pastText(kind)
	}
	if kind == xmlscan.Start {
		r.elements++
		if r.started++; r.started == manyElements {
			r.lookAhead()
		}
	}
	return kind == xmlscan.Start
}

// lookAhead scans the whole document, so that a fault near its end is found
// before millions of fields have been filled in for nothing.
func (r *reader) lookAhead() {
	ahead := newReader(r.src, r.limits, nil)
	defer ahead.release()
	if err := ahead.verdict(); err != nil {
		r.err = err
	}
}

// pastText reads on to a tag where only elements may stand.
func (r *reader) pastText(kind xmlscan.Kind) xmlscan.Kind {
	var run textRun
	depth, reported := r.Depth(), false
	for ; kind != xmlscan.Start && kind != xmlscan.End && kind != xmlscan.Done; kind = r.Next() {
		if kind == xmlscan.ProcInst {
			continue
		}
		s := r.Text()
		// libxml2 takes even a blank CDATA section for text.
		if !reported && (kind == xmlscan.CDATA || xmlscan.Trim(s) != "") {
			r.invalid(r.Offset, func() string { return "expected only elements here, found text" })
			reported = true
		}
		if r.err != nil {
			return xmlscan.Done
		}
		run.add(s)
	}
	if stray := xmlscan.Trim(run.take()); stray != "" && r.leaveOut(depth) {
		r.skipped.record(textRecord, stray)
	}
	return kind
}

// choose moves to the one child of a choice, and returns which alternative it
// is, or -1 after the end tag. A lenient reader takes any of the alternatives,
// a strict one only the first so many.
func (r *reader) choose(alternatives []particle, allowed int) int {
	for r.child() {
		i := 0
		for i < len(alternatives) && (alternatives[i].name != r.Local || alternatives[i].space != r.Space) {
			i++
		}
		if i >= allowed {
			r.unexpected(func() ([]particle, bool) { return alternatives[:allowed], false })
		}
		if i < len(alternatives) {
			return i
		}
		r.skip()
	}
	r.invalidAtEnd(func() string { return "expected " + either(names(alternatives[:allowed])) + ", which is missing" })
	return -1
}

// end reads the end tag of an element that may have no more children.
func (r *reader) end() {
	for r.child() {
		r.unexpected(func() ([]particle, bool) { return nil, true })
		r.skip()
	}
}

// value reads an element of one of XML Schema's own simple types, and trims it.
func (r *reader) value(typeName string) string {
	r.attributes(xsdSpace, typeName)
	return xmlscan.Trim(r.characters())
}

// characters reads the rest of an element that may hold only text.
func (r *reader) characters() string {
	if s, ok := r.PlainText(); ok {
		return s
	}
	var run textRun
	for r.err == nil {
		switch r.Next() {
		case xmlscan.Text, xmlscan.CDATA:
			run.add(r.Text())
		case xmlscan.Start:
			r.invalid(r.Offset, func() string { return "expected only text, found the element " + safeName(r.Local) })
			r.skip()
		case xmlscan.End, xmlscan.Done:
			return run.take()
		}
	}
	return ""
}

// textRun joins text that comments and CDATA sections have split. It allocates
// only if there is more than one piece.
type textRun struct {
	first string
	rest  []byte
}

func (t *textRun) add(s string) {
	if t.first == "" {
		t.first = s
	} else {
		t.rest = append(t.rest, s...)
	}
}

func (t *textRun) take() string {
	s := t.first
	if len(t.rest) > 0 {
		s += string(t.rest)
	}
	t.first, t.rest = "", t.rest[:0]
	return s
}

// attributes checks those of an element whose type declares none.
func (r *reader) attributes(typeSpace, typeName string) {
	if len(r.Attrs) > 0 {
		r.undeclared(r.Attrs, typeSpace, typeName)
	}
}

// undeclared refuses all attributes but those that XML Schema allows anywhere.
func (r *reader) undeclared(attrs []xmlscan.Attr, typeSpace, typeName string) {
	var refused []xmlscan.Attr
	for _, a := range attrs {
		switch {
		case a.Space == xsiSpace && (a.Local == "schemaLocation" || a.Local == "noNamespaceSchemaLocation"):
			continue
		case isXSIType(a):
			if space, name, ok := r.Resolve(xmlscan.Trim(a.Value())); ok && space == typeSpace && name == typeName {
				continue
			}
			r.invalid(a.Offset, func() string { return fmt.Sprintf("expected xsi:type to name %s of %s", typeName, typeSpace) })
		default:
			r.invalid(a.Offset, func() string { return "expected no attribute " + safeName(a.Local) })
		}
		refused = append(refused, a)
	}
	if len(refused) > 0 && r.leaveOut(r.Depth()) {
		r.skipped.attributes(r, refused)
	}
}

func isXSIType(a xmlscan.Attr) bool { return a.Space == xsiSpace && a.Local == "type" }

// element reads the element just started without validating it.
func (r *reader) element() Element { return r.capture(r.Skip) }

// capture returns the element just started, which read must read to its end.
func (r *reader) capture(read func()) Element {
	offset, scope := r.Offset, r.Inherited()
	if r.inherited += int64(scope.Size()); r.inherited > r.maxInherited && r.err == nil {
		reason := fmt.Sprintf("payloads and extensions inherit over %d bytes of namespace declarations in all (%d times MaxBytes)", r.maxInherited, maxInheritedFactor)
		r.err = r.newError(ErrLimit, offset, r.Path(), reason)
	}
	read()
	return Element{r.Since(offset), scope}
}

// skip passes over the element just started, which has been reported.
func (r *reader) skip() {
	if r.leaveOut(r.Depth()) {
		r.skipped.tree(r, false)
	} else if r.err == nil {
		r.Skip()
	}
}

// leaveOut reports whether the fingerprint must be told of something that will
// not reach the fields. If so, it notes where that stands.
func (r *reader) leaveOut(depth int) bool {
	if !r.inContent || r.err != nil {
		return false
	}
	if r.skipped == nil {
		r.skipped = newHasher()
	}
	r.skipped.place(r.elements, depth-r.rootDepth)
	return true
}

// unnoted runs read without telling the fingerprint of what it skips.
func (r *reader) unnoted(read func()) {
	inContent, elements := r.inContent, r.elements
	r.inContent = false
	read()
	r.inContent, r.elements = inContent, elements
}

// unexpected reports the element just started.
func (r *reader) unexpected(expected func() (candidates []particle, mayEnd bool)) {
	r.invalid(r.Offset, func() string {
		candidates, mayEnd := expected()
		found := safeName(r.Local)
		if i := slices.IndexFunc(candidates, func(p particle) bool { return p.name == r.Local }); i >= 0 {
			if r.Space == "" {
				return fmt.Sprintf("expected %s in the namespace %s, found it in none", found, candidates[i].space)
			}
			return fmt.Sprintf("expected %s in the namespace %s, found it in %s", found, candidates[i].space, safeName(r.Space))
		}
		wanted := names(candidates)
		if path := r.Path(); mayEnd {
			wanted = append(wanted, "the end of "+safeName(path[len(path)-2]))
		}
		return fmt.Sprintf("expected %s, found %s", either(wanted), found)
	})
}

func names(particles []particle) []string {
	names := make([]string, len(particles))
	for i, p := range particles {
		names[i] = p.name
	}
	return names
}

// badValue reports the value of the element just ended.
func (r *reader) badValue(reason string) {
	r.invalidAtEnd(func() string { return reason })
}

// invalid reports a fault in the innermost open element. The reason is worked
// out only if it will be kept.
func (r *reader) invalid(offset int, reason func() string) {
	if r.listening() {
		r.report(r.newError(ErrInvalid, offset, r.Path(), reason()))
	}
}

// invalidAtEnd reports a fault in the element just ended, at its start tag.
func (r *reader) invalidAtEnd(reason func() string) {
	if r.listening() {
		name, offset := r.Ended()
		r.report(r.newError(ErrInvalid, offset, append(r.Path(), name), reason()))
	}
}

func (r *reader) listening() bool {
	return r.err == nil && r.Err() == nil && (!r.lenient || len(r.deviations) <= maxDeviations)
}

func (r *reader) report(e *Error) {
	if !r.lenient {
		r.err = e
		return
	}
	if len(r.deviations) == maxDeviations {
		e.Reason = fmt.Sprintf("more than %d deviations: the rest are not listed", maxDeviations)
	}
	r.deviations = append(r.deviations, e)
}

func (r *reader) newError(kind error, offset int, path []string, reason string) *Error {
	line, column := r.cursor.Position(r.src, offset)
	return &Error{Line: line, Column: column, Path: formatPath(path), Reason: reason, Kind: kind}
}

// withoutSpace returns s without XML's white space.
func withoutSpace(s string) string {
	s = xmlscan.Trim(s)
	for _, c := range []byte("\n \t\r") {
		if strings.IndexByte(s, c) >= 0 {
			s = strings.ReplaceAll(s, string(rune(c)), "")
		}
	}
	return s
}
