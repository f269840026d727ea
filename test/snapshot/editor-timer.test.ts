import assert from "node:assert/strict";
import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { TextDocument } from "vscode-languageserver-textdocument";
import { createConnection, StreamMessageReader, StreamMessageWriter, TextDocuments } from "vscode-languageserver/node";
import { Editor } from "../../src/server/editor";
import { Monitor } from "../../src/server/monitor";
import { closeWorkspaces, workspace } from "../engine/support";
import { listed } from "./support";

const MODEL = "CREATE TABLE tides (height int);";
const MINUTE_MS = 60_000;

describe("the editor's snapshots", () => {
  afterEach(closeWorkspaces);

  it("follow a comparison, and then the first poll after three minutes", async () => {
    const space = (await workspace(`${MODEL} INSERT INTO tides VALUES (1)`)).model(MODEL);
    const { project } = space;
    const connection = createConnection(
      new StreamMessageReader(new PassThrough()),
      new StreamMessageWriter(new PassThrough().resume()),
    );
    const editor = new Editor(connection, new TextDocuments(TextDocument));
    const monitor = new Monitor({ name: project.name, root: project.root, project }, editor);
    async function untilNewestHas(rows) {
      while (listed(space)[0]?.rows !== rows) await sleep(20);
    }
    try {
      await monitor.check("request");
      await untilNewestHas(1);
      await space.query("INSERT INTO tides VALUES (2)");

      const first = monitor.snapshot;
      first.startedAt = Date.now() - MINUTE_MS;
      await monitor.poll(false);
      assert.equal(monitor.snapshot, first);

      first.startedAt = Date.now() - 3 * MINUTE_MS - 1;
      await monitor.poll(false);
      await untilNewestHas(2);
      assert.equal(monitor.snapshot.take, first.take, "It has compared again.");
    } finally {
      monitor.close();
    }
  });
});
