package skat

import (
	"encoding/xml"
	"fmt"
	"slices"
	"strings"

	"github.com/dueslag/dueslag/internal/soap"
)

// element is any XML element. Struct tags will not do here: the namespaces are
// chosen at run time, and a repeated or unknown identity must not pass unseen.
type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

// namespace builds elements.
type namespace string

func (ns namespace) text(name, text string) element {
	return element{XMLName: xml.Name{Space: string(ns), Local: name}, Text: text}
}

func (ns namespace) group(name string, children ...element) element {
	return element{XMLName: xml.Name{Space: string(ns), Local: name}, Children: children}
}

func (e element) name() string { return e.XMLName.Local }

// take removes the first child with the given name and returns it. A second one
// stays, for done to refuse.
func (e *element) take(name string) (element, bool) {
	at := slices.IndexFunc(e.Children, func(child element) bool { return child.name() == name })
	if at < 0 {
		return element{}, false
	}
	child := e.Children[at]
	e.Children = slices.Concat(e.Children[:at], e.Children[at+1:])
	return child, true
}

// takeText is take for a required child that holds only text.
func (e *element) takeText(name string) (string, error) {
	child, ok := e.take(name)
	if !ok {
		return "", fmt.Errorf("%s has no %s", e.name(), name)
	}
	return child.value()
}

// value returns the text of an element that must have no children.
func (e element) value() (string, error) {
	if len(e.Children) > 0 {
		return "", e.done()
	}
	return strings.Trim(e.Text, " \t\r\n"), nil
}

// done fails if the element holds something that was not taken.
func (e element) done() error {
	if len(e.Children) > 0 {
		return fmt.Errorf("%s holds an unknown or repeated %s", soap.Scrub(e.name()), soap.Scrub(e.Children[0].name()))
	}
	if strings.TrimSpace(e.Text) != "" {
		return fmt.Errorf("%s holds text outside its elements", e.name())
	}
	return nil
}

// find returns the outermost descendants that match.
func (e element) find(match func(element) bool) []element {
	var found []element
	for _, child := range e.Children {
		if match(child) {
			found = append(found, child)
		} else {
			found = append(found, child.find(match)...)
		}
	}
	return found
}

func named(name string) func(element) bool {
	return func(e element) bool { return e.name() == name }
}
