// Stands between an apply and the server, and tells when the sync's transaction begins and when its COMMIT has been sent.
import { EventEmitter, once } from "node:events";
import { connect, createServer } from "node:net";

const BEGINNING = "pg_advisory_xact_lock(";
const COMMIT = "Q\0\0\0\x0bCOMMIT\0";

export async function tap(url) {
  const [events, address] = [new EventEmitter(), new URL(url)];
  const port = Number(address.port);
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: "127.0.0.1", port, noDelay: true });
    let isSync = false;
    client.pipe(upstream).pipe(client);
    client.on("data", (chunk) => {
      if (isSync && chunk.includes(COMMIT)) events.emit("commit");
      if (isSync || !chunk.includes(BEGINNING)) return;
      isSync = true;
      events.emit("begin");
    });
    // A killed process resets its connections.
    client.on("error", () => upstream.end());
    upstream.on("error", () => client.destroy());
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  address.port = server.address().port;
  return { url: address.href, events };
}
