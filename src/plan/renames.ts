import { UserError } from "../errors";
import { ident, literal, nameParts, qualified } from "../postgres/quote";
import type { Rename, RenameSuggestion } from "../protocol/review";
import type { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { Differences } from "./differences";

// A rename's `from` is all in the database's names, and its `to` all in the model's. A label is named like a column of
// its enum.

type Parts = readonly string[];
const samePlace = (a: Parts, b: Parts): boolean => a.length === b.length && a.every((part, at) => part === b[at]);

/** Everything that can be renamed, by its name without quotes. */
function renameables(schema: ObjectIndex): Map<string, { kind: Rename["kind"]; parts: Parts }> {
  const all = schema.all.flatMap((object): { kind: Rename["kind"]; parts: Parts }[] => {
    if (object.kind === "table" || object.kind === "column")
      return [{ kind: object.kind, parts: nameParts(object.name) }];
    if (object.kind !== "enum") return [];
    return object.labels.map((label) => ({ kind: "label", parts: [...nameParts(object.name), label] }));
  });
  return new Map(all.map((item) => [qualified(...item.parts), item]));
}

/** Resolves the renames that the user asked for, and adds the remembered ones that apply, in whichever direction. */
export function resolveRenames(
  asked: readonly string[],
  remembered: readonly Rename[],
  live: ObjectIndex,
  model: ObjectIndex,
): Rename[] {
  if (asked.length + remembered.length === 0) return [];
  const inLive = renameables(live);
  const inModel = renameables(model);
  const renames: Rename[] = [];
  /** The name that a column or table of the database has after the table renames so far. */
  const moved = (parts: Parts, from: "from" | "to", to: "from" | "to"): string => {
    const table = renames.find((rename) => rename.kind === "table" && rename[from] === qualified(...parts.slice(0, 2)));
    return qualified(...(table ? [...nameParts(table[to]), ...parts.slice(2)] : parts));
  };
  const accept = (from: Parts, to: Parts): boolean => {
    const old = inLive.get(qualified(...from));
    const wanted = inModel.get(qualified(...to));
    if (!old || old.kind !== wanted?.kind) return false;
    const rename = { kind: old.kind, from: qualified(...from), to: qualified(...to) };
    if (renames.some((other) => other.from === rename.from && other.to === rename.to)) return true;
    if (renames.some((other) => other.from === rename.from || other.to === rename.to)) return false;
    if (inModel.has(moved(from, "from", "to")) || inLive.has(moved(to, "to", "from"))) return false;
    if (old.kind !== "table" && !samePlace(nameParts(moved(from, "from", "to")).slice(0, 2), to.slice(0, 2)))
      return false;
    return renames.push(rename) > 0;
  };
  const acceptText = (text: string): boolean =>
    splits(text).some(([from, to]) =>
      [...inLive.values()]
        .filter(({ parts }) => from.length >= parts.length - 1 && samePlace(parts.slice(-from.length), from))
        .sort((a, b) => Number(b.parts[0] === "public") - Number(a.parts[0] === "public"))
        .some(({ parts }) => {
          const home = nameParts(parts.length > 2 ? moved(parts, "from", "to") : qualified(...parts));
          return accept(parts, [...home.slice(0, Math.max(0, home.length - to.length)), ...to]);
        }),
    );
  const acceptRemembered = (rename: Rename): void => {
    const from = nameParts(rename.from);
    const to = nameParts(rename.to);
    if (!accept(from, to)) accept(to, from);
  };

  // A column's rename may rest on its table's, whichever was given first.
  const waiting = asked.filter((text) => !acceptText(text));
  remembered.filter((rename) => rename.kind === "table").forEach(acceptRemembered);
  const refused = waiting.find((text) => !acceptText(text));
  if (refused !== undefined) {
    throw new UserError("usage", `"${refused}" is not a rename that can be made.`, {
      cure:
        "Write OLD=NEW, where OLD is a table, column or enum label that only the database has and NEW is one that only " +
        "the model has: users=accounts, users.nickname=alias, state.new=draft.",
    });
  }
  remembered.filter((rename) => rename.kind !== "table").forEach(acceptRemembered);
  return renames;
}

/** Every way to read `OLD=NEW`, as a name may hold an equals sign. */
function splits(text: string): [Parts, Parts][] {
  return [...text.matchAll(/=/g)]
    .map(({ index }): [Parts, Parts] => [nameParts(text.slice(0, index)), nameParts(text.slice(index + 1))])
    .filter((sides) => sides.every((parts) => parts.length > 0));
}

export function reversed(renames: readonly Rename[]): Rename[] {
  return renames.map(({ kind, from, to }) => ({ kind, from: to, to: from }));
}

/** Tables come last, as the other statements use their old names. */
export function inWorkingOrder(renames: readonly Rename[]): Rename[] {
  return renames.toSorted((a, b) => Number(a.kind === "table") - Number(b.kind === "table"));
}

export function renameStatements({ kind, from, to }: Rename): string[] {
  const [schema = "", name = "", old = ""] = nameParts(from);
  const [newSchema = "", newName = "", wanted = ""] = nameParts(to);
  const whole = qualified(schema, name);
  if (kind === "label") return [`ALTER TYPE ${whole} RENAME VALUE ${literal(old)} TO ${literal(wanted)}`];
  if (kind === "column") return [`ALTER TABLE ${whole} RENAME COLUMN ${ident(old)} TO ${ident(wanted)}`];
  return [
    ...(name === newName ? [] : [`ALTER TABLE ${whole} RENAME TO ${ident(newName)}`]),
    ...(schema === newSchema ? [] : [`ALTER TABLE ${qualified(schema, newName)} SET SCHEMA ${ident(newSchema)}`]),
  ];
}

const MOST_SUGGESTIONS = 200;

/** Pairs of something dropped and something added that look alike. They may as well be two unrelated changes. */
export function suggestRenames(differences: Differences, live: ObjectIndex, target: ObjectIndex): RenameSuggestion[] {
  const suggestions: RenameSuggestion[] = [];
  const dropped = new Map<string, SchemaObject[]>();
  for (const { action, object } of differences.values()) {
    const shape = action === "drop" && shapeOf(object, live, target);
    if (shape) dropped.set(shape, [...(dropped.get(shape) ?? []), object]);
  }
  for (const { action, object } of differences.values()) {
    const shape = action === "create" && shapeOf(object, target, live);
    const kind = object.kind === "table" ? "table" : "column";
    for (const old of (shape && suggestions.length < MOST_SUGGESTIONS && dropped.get(shape)) || []) {
      suggestions.push({ kind, from: old.name, to: object.name, replaces: [old.id, object.id] });
    }
    const before = live.get(object.id);
    if (object.kind !== "enum" || before?.kind !== "enum") continue;
    const added = object.labels.filter((label) => !before.labels.includes(label));
    for (const old of before.labels.filter((label) => !object.labels.includes(label))) {
      const likely = added.filter(
        (label) => added.length === 1 || object.labels.indexOf(label) === before.labels.indexOf(old),
      );
      const name = (label: string): string => `${object.name}.${ident(label)}`;
      suggestions.push(
        ...likely.map((label) => ({ kind: "label", from: name(old), to: name(label), replaces: [object.id] }) as const),
      );
    }
  }
  return suggestions;
}

function shapeOf(object: SchemaObject, side: ObjectIndex, otherSide: ObjectIndex): string | undefined {
  if (object.kind === "column") {
    return otherSide.has(object.parent) && !object.inheritedFrom ? `${object.table} ${object.type}` : undefined;
  }
  if (object.kind !== "table" || side.find("partition", object.name)) return undefined;
  return side
    .partsOfKind(object.id, "column")
    .map(({ column }) => column)
    .sort()
    .join(" ");
}

/** Only PostgreSQL can say how every definition reads after a rename, so the model is renamed back in the scratch database. */
export function undoingInScratch(renames: readonly Rename[]): string[] {
  const schemas = renames
    .filter(({ kind }) => kind === "table")
    .map(({ from }) => `CREATE SCHEMA IF NOT EXISTS ${ident(nameParts(from)[0] ?? "")}`);
  return [...schemas, ...inWorkingOrder(reversed(renames)).flatMap(renameStatements)];
}
