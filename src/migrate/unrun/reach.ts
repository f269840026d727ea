// Which rows a migration that Lockstep cannot run may read or write, as far as its text tells.
import { wordsOf } from "../../model/migrations/words";
import { changesOnlySchema, together } from "../../model/migrations/work";
import type { Session } from "../../postgres/session";
import type { Table } from "../../rows/tables";
import { BUILDS_SQL } from "../journal/reach";
import { ownTablesAmong, relationsConcerned } from "../merge/concerned";
import { MigrationFinder, type Source } from "./files";
import { workOfSource } from "./work";

export interface Reach {
  /** None where its file was not found. */
  readonly words: ReadonlySet<string>;
  /**
   * - `schema`: it changes no value.
   * - `renames`: it changes none, but moves some to other names.
   * - `statements`: it changes rows, and its words name each table and column that it uses.
   * - `program`: it may do anything.
   */
  readonly kind: "schema" | "renames" | "statements" | "program";
  /** It is SQL that builds none as it runs, so even as a program it reaches no table but through its words. */
  readonly isPlainSql?: boolean;
}

export const UNKNOWN_REACH: Reach = { words: new Set(), kind: "program" };

/** By the key of each one's history row. */
export async function reachesOf(root: string, keys: readonly string[]): Promise<Map<string, Reach>> {
  const reaches = new Map<string, Reach>();
  for (const [key, sources] of await new MigrationFinder(root).sourcesOf(keys))
    reaches.set(key, {
      words: new Set(sources.flatMap(({ text }) => wordsOf(text))),
      kind: await kindOf(sources, root),
      isPlainSql: sources.every(({ file, text }) => /\.sql$/i.test(file) && !BUILDS_SQL.test(text)),
    });
  return reaches;
}

async function kindOf(sources: readonly Source[], root: string): Promise<Reach["kind"]> {
  for (const kind of ["schema", "renames"] as const) {
    const options = { sparesRenames: kind === "renames" };
    const work = together(await Promise.all(sources.map((source) => workOfSource(source, root, options))));
    if (!work) return "program";
    if (changesOnlySchema(work, [work])) return kind;
  }
  return "statements";
}

/** The tables whose rows it may use. A program may use any, as the code that it calls is not in its file. */
export async function tablesReached(session: Session, reach: Reach, histories: readonly string[]): Promise<Table[]> {
  const { kind, words, isPlainSql } = reach;
  if (kind === "schema") return [];
  return ownTablesAmong(
    session,
    await relationsConcerned(session, { words, isAnything: kind === "program" && !isPlainSql }),
    histories,
  );
}
