package gs1

import (
	"net/url"
	"slices"
	"strings"
)

const (
	hostCharacters = Digits + letters + "-._:[]"
	uriCharacters  = hostCharacters + "~/?#@!$&'()*+,;=%"
)

// ParseLink reads a GS1 Digital Link on any host, such as https://id.gs1.org/01/04006381333931/10/AB?17=270131.
// It returns nil unless all of text is valid.
func ParseLink(text string) Values {
	scheme, rest, _ := strings.Cut(text, "://")
	if !lists("http https HTTP HTTPS", scheme) || strings.Trim(rest, uriCharacters) != "" {
		return nil
	}
	rest, _, _ = strings.Cut(rest, "#")
	rest, query, _ := strings.Cut(rest, "?")
	host, path, _ := strings.Cut(rest, "/")
	if host == "" || strings.Trim(host, hostCharacters) != "" {
		return nil
	}
	values := Values{}
	inPath := values.addPath(strings.Split(path, "/"))
	if inPath == nil || !values.addQuery(query, inPath) {
		return nil
	}
	return values
}

// addPath takes pairs from the path's end back to a key, and returns their identifiers with the key first.
// Whatever stands before the key is the site's own.
func (v Values) addPath(segments []string) (identifiers []string) {
	for end := len(segments); end >= 2; end -= 2 {
		identifier := segments[end-2]
		value, err := url.PathUnescape(segments[end-1])
		if err != nil || !v.addOnce(identifier, value) {
			return nil
		}
		identifiers = slices.Insert(identifiers, 0, identifier)
		if linkKeys[identifier] == nil {
			continue
		}
		if !slices.ContainsFunc(linkKeys[identifier], func(sequence string) bool { return inOrder(identifiers[1:], sequence) }) {
			return nil
		}
		return identifiers
	}
	return nil
}

// addQuery passes over the parameters whose names are not digits, which are the site's own.
func (v Values) addQuery(query string, inPath []string) bool {
	for parameter := range strings.SplitSeq(query, "&") {
		identifier, escaped, isPair := strings.Cut(parameter, "=")
		if !isPair || identifier == "" || strings.Trim(identifier, Digits) != "" {
			continue
		}
		belongsInPath := slices.ContainsFunc(linkKeys[inPath[0]], func(sequence string) bool {
			return lists(sequence, identifier) && inOrder(inPath[1:], sequence)
		})
		value, err := url.QueryUnescape(escaped)
		if err != nil || belongsInPath || lists(notInQueries, identifier) || !v.addOnce(identifier, value) {
			return false
		}
	}
	return true
}

func (v Values) addOnce(identifier, value string) bool {
	if n := len(value); identifier == "01" && (n == 8 || n == 12 || n == 13) { // as links before version 1.4 may have it
		value = strings.Repeat("0", 14-n) + value
	}
	return v[identifier] == "" && v.Add(identifier, value)
}

// inOrder reports whether the identifiers are all in the sequence, and in its order.
func inOrder(identifiers []string, sequence string) bool {
	for allowed := range strings.FieldsSeq(sequence) {
		if len(identifiers) > 0 && identifiers[0] == allowed {
			identifiers = identifiers[1:]
		}
	}
	return len(identifiers) == 0
}
