// Package spool keeps events on disk until they are acknowledged, and accounts for every one that it
// cannot keep. It does not know what is in flight or held back: a Reader walks the waiting records, and
// Ack settles them.
//
// # Parts
//
// A Spool has one store, which it changes for another if its folder is replaced. A store has these
// parts, each with one lock:
//
//	queue     the newest records, in memory, and who waits for them to be safe
//	segments  which files there are, and the room that they take
//	ledger    which records still wait, and which were lost
//
// Their locks are never held while waiting for the disk, and only the ledger calls another part, the queue,
// while it holds its own. The writer, the folder and the dropper each have a lock to take turns at the disk.
//
// Three goroutines run a store: one writes the queue to the segments, one compresses a backlog, and one
// does the chores, among them every fsync of a segment. So a slow fsync or compression delays no write.
//
// # Invariants
//
//  1. Records are numbered from 1, without holes. A record is settled once it is acknowledged or dropped,
//     and waits until then. The records of one stream are settled in order.
//  2. A waiting record is in the queue, or in a segment, or both. If it is in neither, it was damaged, and
//     the first reader to miss it counts it.
//  3. A record leaves the disk only after a saved cursor says that it is settled, with its loss if it was
//     dropped. The one exception makes room on a full disk, and only for acknowledged records.
//  4. Losses and gap events are saved in the cursor, and not in segments. So no limit can drop them, and a
//     crash cannot part a loss from its count.
//  5. The cursor is saved within saveDelay of any acknowledgement, loss or fsync. That bounds both what is
//     sent again after a crash, and what can be cut off a segment without being counted.
//
// # Files
//
//	0000000000000001.seg  records from that number on; each run starts a new one (see format.go)
//	compressing.tmp       the next form of a segment, until it is whole
//	cursor.a, cursor.b    two copies of the cursor (see cursor.go)
//	rejected.jsonl        copies of the events that were set aside, with rejected.old.jsonl before it
//	lock                  empty; the running agent locks it
//
// A change that an older agent would misread raises the version. Every later agent must open each folder
// in testdata whole.
package spool
