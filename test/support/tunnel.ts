import { once } from "node:events";
import { connect, createServer } from "node:net";

/** Brings a test's server to another port of loopback, as ssh -L does. */
export async function tunnelTo(serverUrl) {
  let farPort = new URL(serverUrl).port;
  const listener = createServer((near) => {
    const far = connect(Number(farPort), "127.0.0.1");
    near.on("error", () => far.destroy());
    far.on("error", () => near.destroy());
    for (const socket of [near, far]) socket.unref();
    near.pipe(far).pipe(near);
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return {
    /** That URL, by way of the tunnel. */
    leading: (url) => Object.assign(new URL(url), { port: listener.address().port }).href,
    pointAt: (url) => void (farPort = new URL(url).port),
    close: () => void listener.close(),
  };
}
