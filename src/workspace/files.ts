import { isUtf8 } from "node:buffer";
import { randomUUID } from "node:crypto";
import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { codeOf, messageOf, UserError } from "../errors";
import { replaceFile } from "../paths";

const MAX_BYTES = 1024 * 1024;

/** Whether a file operation failed because there is no such file. `.env` is also a common name for a folder. */
export function isMissing(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "EISDIR"].includes(codeOf(error) ?? "");
}

/** The text of a small file in whichever encoding it was saved, or undefined if there is no such file. */
export function readText(file: string, { isLarge = false } = {}): string | undefined {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats) return undefined;
    // A branch can make any file a link to a device that never ends.
    if ((isLarge || stats.size <= MAX_BYTES) && !stats.isCharacterDevice() && !stats.isBlockDevice())
      return decode(readFileSync(file));
  } catch (cause) {
    if (isMissing(cause)) return undefined;
    throw fileProblem("read", file, cause);
  }
  throw new UserError("settings", `${file} is not a text file of at most 1 MB.`, { cure: "Correct or remove it." });
}

/** Replaces a file in one step, so that no reader sees half of it. */
export function writeText(file: string, text: string | Buffer, mode?: number): void {
  const draft = `${file}.${randomUUID()}.tmp`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(draft, text, { mode });
    // A new file's mode is narrowed by the umask.
    if (mode !== undefined) chmodSync(draft, mode);
    replaceFile(draft, file);
  } catch (cause) {
    throw fileProblem("write", file, cause);
  }
}

function decode(bytes: Buffer): string {
  // Without a byte-order mark, UTF-16 still shows: these files begin with an ASCII character.
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0) return new TextDecoder("utf-16le").decode(bytes);
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return new TextDecoder("utf-16be").decode(bytes);
  // Line by line, as a file that several editors have added to may mix the two.
  const lines = bytes.toString("latin1").split("\n");
  return lines.map((line) => decodeLine(Buffer.from(line, "latin1"))).join("\n");
}

function decodeLine(bytes: Buffer): string {
  // Without `stream`, some Node releases read windows-1252 as Latin-1.
  return new TextDecoder(isUtf8(bytes) ? "utf-8" : "windows-1252").decode(bytes, { stream: true });
}

function fileProblem(verb: string, file: string, cause: unknown): UserError {
  const cure = "Check the permissions of the file and its folder, and that the disk has room.";
  return new UserError("permission", `Cannot ${verb} ${file}: ${codeOf(cause) ?? messageOf(cause)}.`, { cure, cause });
}
