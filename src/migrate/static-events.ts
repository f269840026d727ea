// What the text of a migration says that it does to tables and columns. It stands in where there is no journal.
import type { Summary } from "../model/migrations/facts";
import { partsOfObjectName, type ObjectName } from "../model/migrations/object-names";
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

export function shapingOf({ effects }: Summary, homes: Homes): Shaping {
  const made = new Made();
  const [renames, dropped]: [Rename[], string[]] = [[], []];
  let retyped: string[] = [];
  for (const effect of effects) {
    const family = effect.objectName.slice(0, effect.objectName.indexOf(":"));
    if (!["relation", "column", "label"].includes(family)) continue;
    const length = family === "relation" ? 2 : 3;
    const inFull = (named: ObjectName, like: ObjectName = named): string[] =>
      [homes(partsOfObjectName(like).at(1 - length) ?? ""), ...partsOfObjectName(named)].slice(-length);
    const parts = inFull(
      effect.objectName,
      effect.does === "rename" && partsOfObjectName(effect.to).length < length ? effect.to : effect.objectName,
    );
    const name = qualified(...parts);
    const table = qualified(...parts.slice(0, 2));
    const column = qualified(...parts.slice(2));
    if (effect.does === "rename") {
      const kind = family === "relation" ? "table" : family === "column" ? "column" : "label";
      const rename = { kind, from: name, to: qualified(...inFull(effect.to)) } as const;
      if (!made.has(table, column)) renames.push(rename);
      made.follow({ kind: "renamed", renames: [rename] });
      retyped = retyped.map((other) => renamed(other, [rename]));
    } else if (family === "label") continue;
    else if (effect.does === "create") made.add(table, column || undefined);
    else if (effect.does === "retype" && !made.has(table, column)) retyped.push(name);
    else if (effect.does === "drop") {
      if (!made.has(table, column)) dropped.push(name);
      made.remove(name);
    }
  }
  return { renames, made: made.all, retyped: [...new Set(retyped)], dropped };
}
