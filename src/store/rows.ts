// Streams the results of queries into one file of the store, as COPY's text in the database's encoding.
import { copyOut, inBlocks } from "../postgres/copy-text";
import type { Session } from "../postgres/session";
import type { Files } from "./files";

/** Small enough that its pieces die young, which keeps the memory flat. */
export const WRITTEN_BLOCK_BYTES = 128 * 1024;

export interface RowsFile {
  readonly file: string;
  readonly rows: number;
  /** Before compression. */
  readonly bytes: number;
}

/** `written` gets each block of whole lines, and gives what is to be stored for it. Undefined for no rows. */
export async function putRows(
  session: Session,
  files: Files,
  queries: readonly string[],
  written: (block: Buffer) => Buffer,
): Promise<RowsFile | undefined> {
  let rows = 0;
  let bytes = 0;
  async function* all(): AsyncGenerator<Buffer> {
    for (const query of queries) {
      const text = copyOut(session, query, session.encoding, (count) => (rows += count));
      for await (const lines of inBlocks(text, WRITTEN_BLOCK_BYTES)) {
        const block = written(lines);
        bytes += block.length;
        yield block;
      }
    }
  }
  const file = await putUnlessEmpty(files, all());
  return file === undefined ? undefined : { file, rows, bytes };
}

export async function putUnlessEmpty(files: Files, blocks: AsyncGenerator<Buffer>): Promise<string | undefined> {
  const first = await blocks.next();
  return first.done ? undefined : files.putStream(startingWith(first.value, blocks));
}

async function* startingWith(first: Buffer, rest: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield first;
    yield* rest;
  } finally {
    await rest.return(undefined);
  }
}
