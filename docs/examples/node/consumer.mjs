// This consumer prints each tag read once, and asks the first reader that it hears what it is.
//
//   npm install && node consumer.mjs [mqtt://127.0.0.1:1883]
import { randomUUID } from "node:crypto";
import mqtt from "mqtt";

// How many ids are kept to recognise repeats. A real consumer would make the id a unique key
// in its database instead.
const remembered = 100_000;
const seen = new Set();
let asked = false;

function isRepeat(id) {
  if (seen.has(id)) return true;
  seen.add(id);
  if (seen.size > remembered) seen.delete(seen.values().next().value);
  return false;
}

const client = await mqtt.connectAsync(process.argv[2] ?? "mqtt://127.0.0.1:1883");

client.on("message", (topic, payload) => {
  if (topic.endsWith("/reply")) return console.log(`reply ${payload}`);
  // The payload is one event or, if the agent sends batches, an array of them.
  for (const event of [JSON.parse(payload)].flat()) {
    if (isRepeat(event.id)) continue;
    console.log("read", event.tag.id, "at", event.reader);
    if (!asked) {
      asked = true;
      // With an id, the command runs once even if the broker delivers it twice.
      client.publish(`rfid/${event.agent}/${event.reader}/cmd/get_info`, JSON.stringify({ id: randomUUID() }), { qos: 1 });
    }
  }
});

await client.subscribeAsync(["rfid/+/+/reply", "rfid/+/+/tags"], { qos: 1 });
console.log("listening");
