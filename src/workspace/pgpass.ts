// `pg` has deprecated its own reading of this file, and prints a warning whenever it uses it.
import { existsSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { readText } from "../files";
import type { Target } from "./hosts";

const FIELD = String.raw`((?:\\.|[^:\\])*)`;
const LINE = new RegExp(`^(?!#)${Array(5).fill(FIELD).join(":")}`);

/** The password on the first line that matches, by libpq's rules. */
export function passwordFromPgpass(
  { host, port, database }: Target,
  user: string,
  passfile?: string,
): string | undefined {
  const wanted = [host.startsWith("/") ? [host, "localhost"] : [host], [String(port)], [database], [user]];
  const unescaped = (field = ""): string => field.replace(/\\(.)/g, "$1");
  for (const line of readPgpass(passfile).split(/\r?\n/)) {
    const fields = LINE.exec(line)?.slice(1);
    const matches = fields && wanted.every((values, i) => fields[i] === "*" || values.includes(unescaped(fields[i])));
    if (matches) return unescaped(fields[4]);
  }
  return undefined;
}

function readPgpass(passfile: string | undefined): string {
  const isWindows = process.platform === "win32";
  const usual = isWindows ? join(process.env.APPDATA ?? "", "postgresql", "pgpass.conf") : join(homedir(), ".pgpass");
  const file = passfile || process.env.PGPASSFILE || usual;
  // libpq ignores a file that others can read.
  if (!existsSync(file) || (!isWindows && (statSync(file).mode & 0o077) !== 0)) return "";
  return readText(file) ?? "";
}
