// What the text of a migration says that it does to tables and columns. It stands in where there is no journal.
import type { Outline } from "../model/migrations/facts";
import { partsOfMark, type Mark } from "../model/migrations/marks";
import { nameParts, qualified } from "../postgres/quote";
import type { Rename } from "../protocol/review";
import { Made, renamed } from "./journal/made";

/** Gives the schema of a table or a type that a migration names without one. */
export type Homes = (name: string) => string;

export function homesAmong(names: readonly string[], home: string): Homes {
  const parts = names.map(nameParts);
  return (name) => {
    const schemas = parts.flatMap(([schema, own]) => (own === name && schema !== undefined ? schema : []));
    return schemas.length === 1 ? (schemas[0] ?? home) : home;
  };
}

export interface Shaping {
  /** Of what was there before, one statement after another. */
  readonly renames: readonly Rename[];
  /** The tables and columns that it makes, and the columns that it retypes, under the names of its end. */
  readonly made: readonly string[];
  readonly retyped: readonly string[];
  /** What it drops of what was there before. */
  readonly dropped: readonly string[];
}

export function shapingOf({ traces }: Outline, homes: Homes): Shaping {
  const made = new Made();
  const [renames, dropped]: [Rename[], string[]] = [[], []];
  let retyped: string[] = [];
  for (const trace of traces) {
    const family = trace.mark.slice(0, trace.mark.indexOf(":"));
    if (!["relation", "column", "label"].includes(family)) continue;
    const length = family === "relation" ? 2 : 3;
    const inFull = (named: Mark, like: Mark = named): string[] =>
      [homes(partsOfMark(like).at(1 - length) ?? ""), ...partsOfMark(named)].slice(-length);
    const parts = inFull(
      trace.mark,
      trace.does === "rename" && partsOfMark(trace.to).length < length ? trace.to : trace.mark,
    );
    const [name, table, column] = [qualified(...parts), qualified(...parts.slice(0, 2)), qualified(...parts.slice(2))];
    if (trace.does === "rename") {
      const kind = family === "relation" ? "table" : family === "column" ? "column" : "label";
      const rename = { kind, from: name, to: qualified(...inFull(trace.to)) } as const;
      if (!made.has(table, column)) renames.push(rename);
      made.follow({ kind: "renamed", renames: [rename] });
      retyped = retyped.map((other) => renamed(other, [rename]));
    } else if (family === "label") continue;
    else if (trace.does === "create") made.add(table, column || undefined);
    else if (trace.does === "retype" && !made.has(table, column)) retyped.push(name);
    else if (trace.does === "drop") {
      if (!made.has(table, column)) dropped.push(name);
      made.remove(name);
    }
  }
  return { renames, made: made.all, retyped: [...new Set(retyped)], dropped };
}
