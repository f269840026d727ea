// COPY's text format: a line for each row, a tab between fields, `\N` for NULL, and backslash escapes. It is handled as
// bytes, so that it holds in any encoding that a server can have.
import { pipeline } from "node:stream/promises";
import { from as copyFrom, to as copyTo } from "pg-copy-streams";
import { literal } from "./quote";
import type { Session } from "./session";

const code = (character: string): number => character.charCodeAt(0);
const TAB = code("\t");
const NEWLINE = code("\n");
const BACKSLASH = code("\\");
const QUOTE = code('"');
const COMMA = code(",");
const NULL_LETTER = code("N");
/** What COPY means by a letter after a backslash. */
const ESCAPED = new Map(
  Object.entries({ b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" }).map(([from, to]) => [code(from), code(to)]),
);

/** `onEnd` gets the number of rows. */
export async function* copyOut(
  session: Session,
  query: string,
  encoding: string,
  onEnd?: (rows: number) => void,
): AsyncGenerator<Buffer> {
  const stream = session.submit(copyTo(`COPY (${query}) TO STDOUT (ENCODING ${literal(encoding)})`));
  // An error that comes after the reader has left shows again in the session's next statement.
  stream.on("error", () => {});
  try {
    yield* stream.iterator({ destroyOnReturn: false });
  } finally {
    // The connection is of no use until the server has sent the rest.
    stream.resume();
  }
  // The stream ends one message before the statement does.
  await session.run("SELECT");
  onEnd?.(stream.rowCount);
}

/** `target` is a table, with its list of columns. Returns the number of rows. */
export async function copyIn(
  session: Session,
  target: string,
  encoding: string,
  text: AsyncIterable<Buffer>,
): Promise<number> {
  const stream = session.submit(copyFrom(`COPY ${target} FROM STDIN (ENCODING ${literal(encoding)})`));
  await pipeline(text, stream);
  return stream.rowCount;
}

/** Regroups the text into blocks of whole lines, each but the last of about `bytes`. */
export async function* inBlocks(pieces: AsyncIterable<Buffer>, bytes: number): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let size = 0;
  for await (const piece of pieces) {
    size += piece.length;
    const end = size < bytes ? 0 : piece.lastIndexOf(NEWLINE) + 1;
    if (end > 0) {
      yield Buffer.concat([...held, piece.subarray(0, end)]);
      held = [];
      size = piece.length - end;
    }
    held.push(piece.subarray(end));
  }
  if (size > 0) yield Buffer.concat(held);
}

/** Adds the NULLs in a block of whole lines to the count of their field. */
export function countNulls(block: Buffer, counts: number[]): void {
  if (!block.includes(BACKSLASH)) return;
  let field = 0;
  for (let at = 0; at < block.length; at++) {
    const byte = block[at];
    if (byte === TAB) field++;
    else if (byte === NEWLINE) field = 0;
    else if (byte === BACKSLASH && block[++at] === NULL_LETTER) counts[field] = (counts[field] ?? 0) + 1;
  }
}

/** Turns a block of whole lines into one `text[]` literal for each field. */
export function arrayLiterals(block: Buffer, width: number): Buffer[] {
  const fields = roomFor(block, width).map((room) => ({ bytes: Buffer.allocUnsafe(room), length: 1 }));
  for (let at = 0; at < block.length;) {
    for (const field of fields) {
      const { bytes } = field;
      let { length } = field;
      if (block[at] === BACKSLASH && block[at + 1] === NULL_LETTER) {
        length += bytes.write("NULL", length, "latin1");
        at += 3;
      } else {
        bytes[length++] = QUOTE;
        for (let byte = block[at++] ?? NEWLINE; byte !== TAB && byte !== NEWLINE; byte = block[at++] ?? NEWLINE) {
          if (byte === BACKSLASH) byte = ESCAPED.get(block[at++] ?? 0) ?? BACKSLASH;
          if (byte === BACKSLASH || byte === QUOTE) bytes[length++] = BACKSLASH;
          bytes[length++] = byte;
        }
        bytes[length++] = QUOTE;
      }
      bytes[length++] = COMMA;
      field.length = length;
    }
  }
  return fields.map(({ bytes, length }) => {
    bytes.write("{", 0);
    bytes.write("}", length - 1);
    return bytes.subarray(0, length);
  });
}

/** A value grows by two quotes, and by a backslash for each quote in it. */
function roomFor(block: Buffer, width: number): number[] {
  const room = new Array<number>(width).fill(1);
  let field = 0;
  let size = 0;
  for (let at = 0; at < block.length; at++) {
    const byte = block[at];
    size += byte === QUOTE ? 2 : 1;
    if (byte !== TAB && byte !== NEWLINE) continue;
    room[field] = (room[field] ?? 0) + size + 2;
    field = byte === TAB ? field + 1 : 0;
    size = 0;
  }
  return room;
}
