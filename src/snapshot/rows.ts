// A snapshot's files of rows.
import { NothingChanged } from "../errors";
import { notePassed } from "../garbage";
import { copyOut, inBlocks } from "../postgres/copy-text";
import type { Session } from "../postgres/session";
import { concealedLines, revealedLines } from "../secrets";
import type { Files } from "../store/files";
import type { Rows } from "./format";

const BLOCK_BYTES = 128 * 1024;

/** Undefined for no rows. */
export async function saveRows(
  session: Session,
  files: Files,
  query: string,
  { concealsSecrets = false } = {},
): Promise<Rows | undefined> {
  let rows = 0;
  let bytes = 0;
  let hasSecrets = false;
  async function* blocks(): AsyncGenerator<Buffer> {
    const text = copyOut(session, query, session.encoding, (count) => (rows = count));
    for await (const plain of inBlocks(text, BLOCK_BYTES)) {
      const block = concealsSecrets ? concealedLines(plain) : plain;
      hasSecrets ||= block !== plain;
      bytes += block.length;
      notePassed(block.length);
      yield block;
    }
  }
  const file = await files.putStream(blocks());
  return rows > 0 ? { file, rows, bytes, hasSecrets: hasSecrets || undefined } : undefined;
}

/** It throws at the end of a damaged file, so it is only for work that is then rolled back. */
export async function* readRows(files: Files, { file, hasSecrets }: Rows): AsyncGenerator<Buffer> {
  if (!hasSecrets) return yield* files.readOnce(file);
  for await (const block of inBlocks(files.readOnce(file), BLOCK_BYTES)) {
    const revealed = revealedLines(block);
    if (!revealed) {
      const reason = "The snapshot's rows have a secret from a placeholder, which has changed or is not set here.";
      throw new NothingChanged("cannot-apply", reason, { cure: "Give the placeholder the value that it had." });
    }
    yield revealed;
  }
}
