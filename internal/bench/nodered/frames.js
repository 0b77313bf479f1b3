// The body of the function node: RFE frames in, one message for each tag read out.
// The context, the clock and the sandbox's globals are slow, so each is used once for a chunk.
const state = context.get("state") || { rest: null, count: 0, run: Date.now().toString(16) + "-" };
const data = state.rest ? Buffer.concat([state.rest, msg.payload]) : msg.payload;
const time = new Date().toISOString();
const reads = [];
let at = 0;
while (at + 10 <= data.length) {
  if (data[at] !== 0x52 || data[at + 1] !== 0x46 || data[at + 2] !== 0x45) {
    at++;
    continue;
  }
  const end = at + (data[at + 7] ? 11 + data[at + 7] : 10);
  if (end > data.length) break;
  let sum = 0;
  for (let i = at; i < end; i++) sum ^= data[i];
  if (sum !== 0) {
    at++;
    continue;
  }
  if (data[at + 4] === 0x90 && data[at + 5] === 0x02 && data[at + 9] === 0x01) {
    const id = data.toString("hex", at + 11, at + 11 + data[at + 10]).toUpperCase();
    reads.push({ payload: { id: state.run + ++state.count, time, reader: "dock0", tag: { id } } });
  }
  at = end;
}
state.rest = at < data.length ? data.subarray(at) : null;
context.set("state", state);
return [reads];
