// The databases that a Compose file implies, besides the one that the image makes.
import { join } from "node:path";
import { readText } from "../files";
import type { Service } from "./compose-file";
import { isPostgresUrl, parseConnectionString, type Parameters } from "./connection-string";
import { entriesOf } from "./packages";

const CREATION =
  /^(?:(?!#|--\s).)*?\b(?:CREATE\s+DATABASE|createdb)\b(?:\s+(?:"([^"$]+)"|([\p{L}\p{M}\p{N}_]+)(?![\p{L}\p{M}\p{N}_$])))?/gimu;
const FOR_TESTS = /test|shadow/i;

interface Created {
  readonly names: readonly string[];
  /** No script makes one whose name is computed. */
  readonly isComplete: boolean;
}

/** The databases that the container's init scripts create, but for those that are plainly for tests. */
export function databasesOfScripts(
  definitions: readonly Service[],
  setting: (name: string) => string | undefined,
): Created {
  const mounted = definitions.flatMap(({ initScripts = [] }) => initScripts);
  const files = mounted.flatMap((path) => [
    path,
    ...entriesOf(path)
      .map(({ name }) => join(path, name))
      .sort(),
  ]);
  const texts = files.flatMap((file) => (/\.(sql|sh)$/.test(file) ? (readText(file, { isLarge: true }) ?? []) : []));
  const names = texts
    .map((text) => text.replace(/\$\{?(\w+)\}?/g, (written, name: string) => setting(name) ?? written))
    .flatMap((text) => [...text.matchAll(CREATION)])
    // CREATEDB in capitals is a role's attribute.
    .filter(([statement]) => !/\bCREATEDB\b|\b(role|user)\b.*\bcreatedb\b/.test(statement))
    .map(([, quoted, bare]) => quoted ?? bare?.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
  const known = names.filter((name) => name !== undefined);
  return { names: known.filter((name) => !FOR_TESTS.test(name)), isComplete: known.length === names.length };
}

/** The databases that other containers are told to use on the one that goes by `hostNames`. */
export function databasesOfNeighbours(
  neighbours: readonly Service[],
  hostNames: readonly string[],
  expand: (text: string) => string,
): string[] {
  return neighbours
    .flatMap(({ environment }) => Object.values(environment))
    .map((text): Parameters => (text && isPostgresUrl(text) && parseConnectionString(expand(text))) || {})
    .flatMap(({ host = "", dbname }) => (dbname && hostNames.includes(host) && !FOR_TESTS.test(dbname) ? dbname : []));
}
