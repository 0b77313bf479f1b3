// Package rawio reads and writes descriptors that never block, without telling Go's scheduler of the system call.
//
// An ordinary call in an idle process wakes the runtime's monitor thread, in case the call blocks. For reads that
// come one by one, leaving that out saves much of the agent's CPU.
package rawio
