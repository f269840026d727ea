// The one place where a file's bytes become text.
import { legacyHookDecode } from "@exodus/bytes/encoding-lite.js";
import { isUtf8 } from "node:buffer";
import { UserError } from "./errors";
import type { ProblemCode } from "./protocol/problem";

/** With U+FFFD for what cannot be read. Only for finding a marker or a name in a file, never a value. */
export function roughTextOf(bytes: Uint8Array): string {
  return legacyHookDecode(bytes, "utf-8");
}

/** Reads UTF-8, and UTF-16 with a byte-order mark. Anything else is refused, as its encoding would be a guess. */
export function textOf(bytes: Uint8Array, file: string, code: ProblemCode = "model"): string {
  const text = roughTextOf(bytes);
  // In valid UTF-8, U+FFFD is the author's own.
  const unreadable = text.includes("\uFFFD") && !isUtf8(bytes) ? text.indexOf("\uFFFD") : text.indexOf("\0");
  if (unreadable < 0) return text;
  const line = text.slice(0, unreadable).split("\n").length;
  const cure = text.startsWith("PGDMP")
    ? "This is a pg_dump archive. Turn it into SQL with pg_restore --schema-only --file schema.sql."
    : "Save it as UTF-8.";
  const fault = text[unreadable] === "\0" ? "a NUL character" : "a character in another encoding";
  throw new UserError(code, `${file} is not plain text in UTF-8: line ${line} has ${fault}.`, {
    cure,
    location: { file, line },
  });
}
