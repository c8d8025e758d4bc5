package xmlsig

import (
	"encoding/base64"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// Find returns the elements at the end of a path of children, all of them in one namespace.
func Find(el *etree.Element, namespace string, path ...string) []*etree.Element {
	if len(path) == 0 {
		return []*etree.Element{el}
	}
	var found []*etree.Element
	for _, child := range el.ChildElements() {
		if child.Tag == path[0] && child.NamespaceURI() == namespace {
			found = append(found, Find(child, namespace, path[1:]...)...)
		}
	}
	return found
}

// Text returns an element's own text, trimmed. A comment does not end it.
func Text(el *etree.Element) string {
	var text strings.Builder
	for _, child := range el.Child {
		if data, ok := child.(*etree.CharData); ok {
			text.WriteString(data.Data)
		}
	}
	return strings.TrimSpace(text.String())
}

// Base64 decodes an element's text, which may be wrapped and indented.
func Base64(el *etree.Element) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(Text(el)), ""))
}

// Attr returns the value of an attribute in no namespace. etree's own lookup
// would take one of that name under any prefix.
func Attr(el *etree.Element, name string) string {
	for _, attr := range el.Attr {
		if attr.Space == "" && attr.Key == name {
			return attr.Value
		}
	}
	return ""
}

func walk(el *etree.Element, visit func(*etree.Element)) {
	visit(el)
	for _, child := range el.Child {
		if child, ok := child.(*etree.Element); ok {
			walk(child, visit)
		}
	}
}

// Detach copies el, and declares on the copy the namespaces that el inherits.
func Detach(el *etree.Element) *etree.Element {
	detached := el.Copy()
	declared := map[string]bool{}
	for scope := el; scope != nil; scope = scope.Parent() {
		for _, attr := range scope.Attr {
			name := attr.FullKey()
			if name != "xmlns" && attr.Space != "xmlns" || declared[name] {
				continue
			}
			declared[name] = true
			if scope != el {
				// Not CreateAttr, which searches all that are there already.
				detached.Attr = append(detached.Attr, etree.Attr{Space: attr.Space, Key: attr.Key, Value: attr.Value})
			}
		}
	}
	return detached
}

// counterpart finds, in a copy of the tree under root, the copy of el. It
// returns nil if el is not in that tree.
func counterpart(root, copied, el *etree.Element) *etree.Element {
	if el == root {
		return copied
	}
	if el == nil {
		return nil
	}
	parent := counterpart(root, copied, el.Parent())
	if parent == nil {
		return nil
	}
	return parent.Child[el.Index()].(*etree.Element)
}

// dropIdleUndeclarations removes each xmlns="" that undoes nothing. Canonical
// XML leaves those out, and goxmldsig's exclusive form does not.
func dropIdleUndeclarations(el *etree.Element) {
	for i, attr := range el.Attr {
		if attr.Space == "" && attr.Key == "xmlns" {
			if attr.Value != "" {
				return
			}
			el.Attr = slices.Delete(el.Attr, i, i+1)
			break
		}
	}
	for _, child := range el.ChildElements() {
		dropIdleUndeclarations(child)
	}
}

// dropComments takes linear time, where removing them one by one does not.
func dropComments(el *etree.Element) {
	children := make([]etree.Token, 0, len(el.Child))
	for _, child := range el.Child {
		if _, comment := child.(*etree.Comment); !comment {
			children = append(children, child)
		}
	}
	if len(children) == len(el.Child) {
		return
	}
	for len(el.Child) > 0 {
		el.RemoveChildAt(len(el.Child) - 1)
	}
	for _, child := range children {
		el.AddChild(child)
	}
}
