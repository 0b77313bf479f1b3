package userfile

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/transform"
)

// Stream is UTF8 for a file that may be too large for memory. It cannot tell a code page from the file's start,
// so only the ASCII of such a file is read correctly.
func Stream(file io.Reader) io.Reader {
	buffered := bufio.NewReader(file)
	start, _ := buffered.Peek(3) // Read repeats an error
	if from := unicodeForm(start); from != nil {
		return &lineFeeds{text: transform.NewReader(buffered, from.NewDecoder())}
	}
	return &lineFeeds{text: buffered}
}

// lineFeeds turns CR LF, and CR alone, into LF.
type lineFeeds struct {
	text    io.Reader
	afterCR bool
}

func (l *lineFeeds) Read(p []byte) (int, error) {
	n, err := l.text.Read(p)
	if !l.afterCR && bytes.IndexByte(p[:n], '\r') < 0 {
		return n, err
	}
	kept := p[:0]
	for _, c := range p[:n] {
		switch {
		case c == '\r':
			kept = append(kept, '\n')
		case c != '\n' || !l.afterCR:
			kept = append(kept, c)
		}
		l.afterCR = c == '\r'
	}
	return len(kept), err
}
