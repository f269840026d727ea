// A snapshot's files of rows.
import { NothingChanged } from "../errors";
import { noteShortLived } from "../garbage";
import { copyOutEach, type Lines } from "../postgres/copy-series";
import { inBlocks } from "../postgres/copy-text";
import type { Session } from "../postgres/session";
import { concealedLines, revealedLines } from "../secrets";
import { SMALL_BYTES, type Files } from "../store/files";
import { putUnlessEmpty, WRITTEN_BLOCK_BYTES } from "../store/rows";
import type { Rows } from "./format";

interface Saving {
  readonly concealsSecrets?: boolean;
  /** Called before each query's rows are stored, with its place. */
  readonly onQuery?: (at: number) => void;
}

/** A file for each query, or undefined for one without rows. */
export async function saveRows(
  session: Session,
  files: Files,
  queries: readonly string[],
  { concealsSecrets = false, onQuery }: Saving = {},
): Promise<(Rows | undefined)[]> {
  const saved: (Rows | undefined)[] = [];
  for await (const lines of copyOutEach(session, queries, WRITTEN_BLOCK_BYTES)) {
    onQuery?.(saved.length);
    saved.push(await saveLines(files, lines, concealsSecrets));
  }
  return saved;
}

async function saveLines(files: Files, all: AsyncIterable<Lines>, concealsSecrets: boolean): Promise<Rows | undefined> {
  let rows = 0;
  let bytes = 0;
  let hasSecrets: true | undefined;
  async function* blocks(): AsyncGenerator<Buffer> {
    for await (const lines of all) {
      const block = concealsSecrets ? concealedLines(lines.text) : lines.text;
      if (block !== lines.text) hasSecrets = true;
      rows += lines.rows;
      bytes += block.length;
      noteShortLived(block.length);
      yield block;
    }
  }
  const file = await putUnlessEmpty(files, blocks());
  return file === undefined ? undefined : { file, rows, bytes, hasSecrets };
}

/** A small file is read at once. A larger one throws at its end if it is damaged, so it is only for work that is then rolled back. */
export function readRows(files: Files, { file, bytes, hasSecrets }: Rows): AsyncIterable<Buffer> {
  const text = bytes <= SMALL_BYTES ? asOnePiece(files.getSmall(file)) : files.readOnce(file);
  return hasSecrets ? withSecretsRevealed(text) : text;
}

/** Each table with its rows, to be read in this order. The next file is read while the server is still busy with the last. */
export function* readInTurn<T extends { readonly stored: Rows }>(
  files: Files,
  tables: readonly T[],
): Generator<{ table: T; text: AsyncIterable<Buffer> }> {
  let ahead: AsyncIterable<Buffer> | undefined;
  async function* textOf({ stored }: T, next: T | undefined): AsyncGenerator<Buffer> {
    yield* ahead ?? readRows(files, stored);
    ahead = next && readRows(files, next.stored);
  }
  for (const [at, table] of tables.entries()) yield { table, text: textOf(table, tables[at + 1]) };
}

async function* asOnePiece(piece: Buffer): AsyncGenerator<Buffer> {
  yield piece;
}

async function* withSecretsRevealed(text: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const block of inBlocks(text, WRITTEN_BLOCK_BYTES)) {
    const revealed = revealedLines(block);
    if (!revealed) {
      const reason = "The snapshot's rows have a secret from a placeholder, which has changed or is not set here.";
      throw new NothingChanged("cannot-apply", reason, { cure: "Give the placeholder the value that it had." });
    }
    yield revealed;
  }
}
