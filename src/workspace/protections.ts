// A protection is given for an address. Each database that is found there is noted, so that it is known at any other.
import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { fileNameFor, userFolder } from "./home";

const VERSION = 1;

const PROTECTED_DATABASE = v.object({
  /** Where it was found, as `identityOf` writes it. */
  address: v.string(),
  /** The server's identity, unless the role could not read it. */
  server: v.optional(v.string()),
  name: v.string(),
  oid: v.number(),
});
const STORED = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ version: v.literal(VERSION), database: PROTECTED_DATABASE }),
);

export type ProtectedDatabase = v.InferOutput<typeof PROTECTED_DATABASE>;

export function protectedDatabases(): ProtectedDatabase[] {
  const names = existsSync(folder()) ? readdirSync(folder()) : [];
  return names.filter((name) => name.endsWith(".json")).flatMap((name) => read(join(folder(), name)) ?? []);
}

export function storeProtectedDatabase(database: ProtectedDatabase): void {
  if (!existsSync(fileOf(database))) writeText(fileOf(database), `${JSON.stringify({ version: VERSION, database })}\n`);
}

export function forgetProtectedDatabase(database: ProtectedDatabase): void {
  rmSync(fileOf(database), { force: true });
}

function read(file: string): ProtectedDatabase | undefined {
  const text = readText(file);
  if (text === undefined) return undefined;
  const stored = v.safeParse(STORED, text);
  if (stored.success) return stored.output.database;
  throw new UserError("settings", `Lockstep cannot tell which database ${file} protects.`, {
    cure: "If a newer Lockstep wrote it, upgrade. If it is damaged, delete it and protect that database again.",
  });
}

function folder(): string {
  return join(userFolder(), "protected", "databases");
}

function fileOf({ address, server = "", name, oid }: ProtectedDatabase): string {
  return join(folder(), `${fileNameFor(address, server, name, String(oid))}.json`);
}
