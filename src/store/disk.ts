// The store's folders and files are for the user alone, and a failure of the disk is the user's to repair.
import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, readdirSync } from "node:fs";
import { open } from "node:fs/promises";
import { codeOf, UserError, withCleanUp } from "../errors";

export const FILE_MODE = 0o600;
const FOLDER_MODE = 0o700;

export function makeFolder(folder: string): void {
  onDisk(folder, () => mkdirSync(folder, { recursive: true, mode: FOLDER_MODE }));
}

export function namesIn(folder: string): string[] {
  return existsSync(folder) ? onDisk(folder, () => readdirSync(folder)) : [];
}

export async function flushFile(path: string): Promise<void> {
  const handle = await open(path, "r+");
  await withCleanUp(
    () => handle.sync(),
    () => handle.close(),
  );
}

/** Makes the folder's list of names outlast a power cut. Windows cannot open a folder, and journals its names. */
export function flushFolder(folder: string): void {
  if (process.platform === "win32") return;
  onDisk(folder, () => {
    const descriptor = openSync(folder, "r");
    try {
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
  });
}

export function onDisk<T>(path: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw diskProblem(path, cause);
  }
}

/** Any error but that of a system call is returned as it is. */
export function diskProblem(path: string, cause: unknown): unknown {
  if (!(cause instanceof Error && "syscall" in cause)) return cause;
  return new UserError("permission", `Cannot use Lockstep's store at ${path}: ${codeOf(cause)}.`, {
    cure: "Check that the disk has room, and the permissions of the folder.",
    cause,
  });
}
