package uplink

import (
	"bytes"
	"compress/gzip"
)

const (
	gzipContentType = "application/gzip"
	gzipRatio       = 8 // about what a batch of reads shrinks by
)

// A compressor makes gzip streams. Its one encoder takes about 800 KiB, from the first use on.
type compressor struct {
	encoder *gzip.Writer
	out     bytes.Buffer
}

// compress returns bytes that are valid until the next call.
func (c *compressor) compress(payload []byte) []byte {
	if c.encoder == nil {
		c.encoder = gzip.NewWriter(nil)
	}
	c.out.Reset()
	c.encoder.Reset(&c.out)
	_, _ = c.encoder.Write(payload) // a buffer does not fail
	_ = c.encoder.Close()
	return c.out.Bytes()
}
