package spool

import "bytes"

// Version 1 records have no stamp, and a whole topic in place of a stream.
const (
	v1Marker       = 0xF5
	v1RecordHeader = 35
)

// streamOfTopic turns <prefix>/<agent>/<reader>/<leaf> into its last two levels.
func streamOfTopic(topic []byte) []byte {
	leaf := max(bytes.LastIndexByte(topic, '/'), 0)
	return topic[bytes.LastIndexByte(topic[:leaf], '/')+1:]
}
