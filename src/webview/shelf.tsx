// The page of one item of the shelf.
import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { SHELF_PAGE_ROWS, type ToShelfPage } from "../protocol/page";
import type { ShelfPage } from "../protocol/review";
import { amountOf, shortName, withCommas } from "../protocol/wording";
import { Button, Card, Fact, RowsTable } from "./controls";
import { send } from "./host";

function Shelf(): VNode {
  const [message, setMessage] = useState<ToShelfPage>();
  useEffect(() => {
    window.addEventListener("message", ({ data }: MessageEvent<ToShelfPage>) => setMessage(data));
    send({ type: "ready" });
  }, []);
  if (message?.type === "rows") return <Item page={message.page} />;
  return (
    <main>
      <h1>{message ? shortName(message.object) : "Reading the shelf…"}</h1>
      <p class="empty" role="status">
        {message?.text}
      </p>
    </main>
  );
}

function Item({ page: { item, columns, rows, offset } }: { page: ShelfPage }): VNode {
  const { object, branch, shelvedAt, reason, obstacle } = item;
  const date = new Date(shelvedAt).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
  const turn = (pages: number): void => send({ type: "turn", offset: offset + pages * SHELF_PAGE_ROWS });
  return (
    <main>
      <header>
        <h1>{shortName(object)}</h1>
        <dl class="context">
          {branch !== null && <Fact icon="git-branch" term="Branch" value={branch} />}
          <Fact icon="archive" term="On the shelf" value={amountOf(item)} />
          <Fact icon="calendar" term="Shelved" value={date} />
        </dl>
        <p class="summary">Why it is here: {reason}.</p>
      </header>
      {obstacle && (
        <Card tone="info" icon="info" title="This cannot come back now">
          <p class="sentence">{obstacle}.</p>
        </Card>
      )}
      <div class="toolbar">
        <div class="buttons">
          {!obstacle && (
            <Button look="primary" onClick={() => send({ type: "restore" })}>
              Restore
            </Button>
          )}
          <Button onClick={() => send({ type: "export" })}>Export as CSV…</Button>
          <Button onClick={() => send({ type: "discard" })}>Discard…</Button>
        </div>
        <div class="buttons">
          <span role="status">
            {withCommas(offset + 1)} to {withCommas(offset + rows.length)} of {withCommas(item.rows)}
          </span>
          <Button disabled={offset === 0} onClick={() => turn(-1)}>
            Previous
          </Button>
          <Button disabled={offset + rows.length >= item.rows} onClick={() => turn(1)}>
            Next
          </Button>
        </div>
      </div>
      <RowsTable label={`Rows of ${shortName(object)}`} columns={columns} rows={rows} />
    </main>
  );
}

render(<Shelf />, document.body);
