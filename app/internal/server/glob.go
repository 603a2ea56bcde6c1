package server

import "slices"

// glob is a pattern as KEYS takes it: * for any bytes, ? for one, [a-c] and [^a-c] for one
// of a class, and \ before a byte that stands for itself. No pattern is malformed.
type glob []byte

// filter drops the names that do not match, in place.
func (g glob) filter(names [][]byte) [][]byte {
	return slices.DeleteFunc(names, func(name []byte) bool { return !g.matches(name) })
}

// matches takes at most the product of the lengths in steps. Only the latest star is ever
// tried again, since it can take up whatever an earlier one might have.
func (g glob) matches(name []byte) bool {
	if len(name) == 0 {
		return len(g) == 0 || string(g) == "*" // In Redis, "**" does not match it.
	}
	at, afterStar, starEnd := 0, -1, 0
	for i := 0; i < len(name); {
		if at < len(g) && g[at] == '*' {
			if at++; at == len(g) {
				return true
			}
			afterStar, starEnd = at, i
			continue
		}
		if size, ok := g[at:].takes(name[i]); ok {
			at, i = at+size, i+1
			continue
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		at, i = afterStar, starEnd
	}
	for at < len(g) && g[at] == '*' {
		at++
	}
	return at == len(g)
}

// takes reports whether the first element, which is no star, matches a byte, and returns its size.
func (g glob) takes(c byte) (size int, ok bool) {
	switch {
	case len(g) == 0:
		return 0, false
	case g[0] == '?':
		return 1, true
	case g[0] == '[':
		return g.classTakes(c)
	case g[0] == '\\' && len(g) > 1:
		return 2, g[1] == c
	default:
		return 1, g[0] == c
	}
}

// classTakes lets a class that is never closed end with the pattern.
func (g glob) classTakes(c byte) (size int, ok bool) {
	rest := g[1:]
	negated := len(rest) > 0 && rest[0] == '^'
	if negated {
		rest = rest[1:]
	}
	for len(rest) > 0 && rest[0] != ']' {
		low, high, width := rest[0], rest[0], 1
		switch {
		case rest[0] == '\\' && len(rest) > 1:
			low, high, width = rest[1], rest[1], 2
		case len(rest) > 2 && rest[1] == '-':
			low, high, width = min(rest[0], rest[2]), max(rest[0], rest[2]), 3
		}
		ok, rest = ok || low <= c && c <= high, rest[width:]
	}
	return min(len(g)-len(rest)+1, len(g)), ok != negated
}
