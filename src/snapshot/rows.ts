// A snapshot's files of rows.
import { NothingChanged } from "../errors";
import { notePassed } from "../garbage";
import { inBlocks } from "../postgres/copy-text";
import type { Session } from "../postgres/session";
import { concealedLines, revealedLines } from "../secrets";
import type { Files } from "../store/files";
import { putRows, WRITTEN_BLOCK_BYTES } from "../store/rows";
import type { Rows } from "./format";

/** Undefined for no rows. */
export async function saveRows(
  session: Session,
  files: Files,
  query: string,
  { concealsSecrets = false } = {},
): Promise<Rows | undefined> {
  let hasSecrets: true | undefined;
  const stored = await putRows(session, files, [query], (plain) => {
    const block = concealsSecrets ? concealedLines(plain) : plain;
    if (block !== plain) hasSecrets = true;
    notePassed(block.length);
    return block;
  });
  return stored && { ...stored, hasSecrets };
}

/** It throws at the end of a damaged file, so it is only for work that is then rolled back. */
export async function* readRows(files: Files, { file, hasSecrets }: Rows): AsyncGenerator<Buffer> {
  if (!hasSecrets) return yield* files.readOnce(file);
  for await (const block of inBlocks(files.readOnce(file), WRITTEN_BLOCK_BYTES)) {
    const revealed = revealedLines(block);
    if (!revealed) {
      const reason = "The snapshot's rows have a secret from a placeholder, which has changed or is not set here.";
      throw new NothingChanged("cannot-apply", reason, { cure: "Give the placeholder the value that it had." });
    }
    yield revealed;
  }
}
