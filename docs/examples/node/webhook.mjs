// This receiver checks the signature of each request from the agent's webhook, and prints its events.
//
//   npm install && WEBHOOK_SECRET=whsec_... node webhook.mjs [8080]
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { Webhook } from "standardwebhooks";

const webhook = new Webhook(process.env.WEBHOOK_SECRET);

const server = createServer(async (request, response) => {
  let events;
  try {
    events = webhook.verify(await text(request), request.headers);
  } catch {
    return response.writeHead(401).end();
  }
  // A real receiver stores the events before it answers, with each id as a unique key.
  for (const event of events) console.log(event.id, event.type, event.tag?.id ?? "", event.labels?.site ?? "");
  response.writeHead(204).end();
});
server.listen(process.argv[2] ?? 8080, "127.0.0.1", () => console.log("listening on port", server.address().port));
