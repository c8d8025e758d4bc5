package kuvert

import (
	"slices"
	"strings"
)

// position is a name in a content model, and a state of its automaton: the
// one reached by reading that name (Glushkov's construction).
type position struct {
	name   string
	follow []*position
	final  bool
}

// term is a part of a content model: the positions it can begin and end with.
type term struct {
	first, last []*position
	nullable    bool
}

// compileGrammar returns the start state for a model such as "(A B?)+ | C*".
func compileGrammar(model string) *position {
	tokens := grammarTokens(strings.Fields(spaceOperators.Replace(model)))
	t := tokens.choice()
	for _, p := range t.last {
		p.final = true
	}
	return &position{follow: t.first, final: t.nullable}
}

var spaceOperators = strings.NewReplacer("(", " ( ", ")", " ) ", "?", " ? ", "*", " * ", "+", " + ")

type grammarTokens []string

func (g *grammarTokens) accept(token string) bool {
	if len(*g) == 0 || (*g)[0] != token {
		return false
	}
	*g = (*g)[1:]
	return true
}

func (g *grammarTokens) choice() term {
	t := g.sequence()
	for g.accept("|") {
		next := g.sequence()
		t = term{slices.Concat(t.first, next.first), slices.Concat(t.last, next.last), t.nullable || next.nullable}
	}
	return t
}

func (g *grammarTokens) sequence() term {
	t := term{nullable: true}
	for len(*g) > 0 && (*g)[0] != "|" && (*g)[0] != ")" {
		next := g.repetition()
		t.followedBy(next)
		if t.nullable {
			t.first = slices.Concat(t.first, next.first)
		}
		if next.nullable {
			next.last = slices.Concat(t.last, next.last)
		}
		t.last, t.nullable = next.last, t.nullable && next.nullable
	}
	return t
}

func (g *grammarTokens) repetition() (t term) {
	if g.accept("(") {
		t = g.choice()
		g.accept(")")
	} else {
		only := []*position{{name: (*g)[0]}}
		t, *g = term{first: only, last: only}, (*g)[1:]
	}
	switch {
	case g.accept("?"):
		t.nullable = true
	case g.accept("*"):
		t.nullable = true
		t.followedBy(t)
	case g.accept("+"):
		t.followedBy(t)
	}
	return t
}

func (t term) followedBy(next term) {
	for _, p := range t.last {
		p.follow = append(p.follow, next.first...)
	}
}
