import { lstatSync, mkdirSync, readFileSync, statSync, unlinkSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import writeFileAtomic from "write-file-atomic";
import { codeOf, messageOf, UserError } from "./errors";
import type { ProblemCode } from "./protocol/problem";
import { textOf } from "./text";

const MB = 1024 * 1024;
const MAX_SETTINGS_MB = 1;
const MAX_LARGE_MB = 256;
const WRITE_TRIES = 20;
const WRITE_PAUSE_MS = 50;

/** Whether a file operation failed because there is no such file. `.env` is also a common name for a folder. */
export function isMissing(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "EISDIR"].includes(codeOf(error) ?? "");
}

/** The bytes of a file of at most `megabytes`, or undefined if there is no such file. */
export function readBytes(file: string, megabytes: number, code: ProblemCode): Buffer | undefined {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    if (!stats || stats.isDirectory()) return undefined;
    const refusal = { cure: "Correct or remove it.", location: { file, line: 1 } };
    // A branch can make any file a link to a device or a pipe, which may never end.
    if (!stats.isFile()) throw new UserError(code, `${file} is not a plain file.`, refusal);
    if (stats.size > megabytes * MB)
      throw new UserError(code, `${file} is larger than the limit of ${megabytes} MB.`, refusal);
    return readFileSync(file);
  } catch (cause) {
    if (isMissing(cause)) return undefined;
    throw cause instanceof UserError ? cause : fileProblem("read", file, cause);
  }
}

/** The text of a file of settings, or undefined if there is no such file. */
export function readText(file: string, { isLarge = false } = {}): string | undefined {
  const bytes = readBytes(file, isLarge ? MAX_LARGE_MB : MAX_SETTINGS_MB, "settings");
  return bytes && textOf(bytes, file, "settings");
}

/** Replaces a file in one step, so that no reader sees half of it. It keeps its mode, unless `mode` gives one. */
export function writeText(file: string, text: string | Buffer, mode?: number): void {
  for (let tries = 1; ; tries++) {
    try {
      mkdirSync(dirname(file), { recursive: true });
      // The library would write through a link, which may lead to another worktree's .env, or wherever a branch likes.
      if (lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()) unlinkSync(file);
      // Its own write ignores a short count, so on a full disk it would put half a file in place.
      return writeFileAtomic.sync(file, "", { mode, tmpfileCreated: (draft) => writeFileSync(draft, text) });
    } catch (cause) {
      // Windows refuses to replace a file while a reader or a virus scanner has it open.
      const isOpen = process.platform === "win32" && ["EPERM", "EACCES", "EBUSY"].includes(codeOf(cause) ?? "");
      if (!isOpen || tries === WRITE_TRIES) throw fileProblem("write", file, cause);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, WRITE_PAUSE_MS);
    }
  }
}

function fileProblem(verb: string, file: string, cause: unknown): UserError {
  const cure = "Check the permissions of the file and its folder, and that the disk has room.";
  return new UserError("permission", `Cannot ${verb} ${file}: ${codeOf(cause) ?? messageOf(cause)}.`, { cure, cause });
}
