// What SQL leaves behind, found by parsing it. To mention an object, or to grant on it, is not to create it.
import { nameParts } from "../../postgres/quote";
import { PUBLIC, type Grant } from "../../schema/grants";
import type { SchemaObject } from "../../schema/schema";
import { codeOfBlock, innerStatements } from "./blocks";
import { allIn, grantKey, objectEffectsOf, type ObjectEffect } from "./object-effects";
import { keyOf, keyOfObject, type ObjectKey } from "./object-keys";
import { loadParser, treeOf } from "./parse";
import { split, type Piece } from "./split";
import type { SqlText, Statement } from "./statement";
import { bodyOf, constantOf } from "./tree";

const INCLUDE = /^\\(?:i|ir|include|include_relative)\s+'?([^';]+)/;
/** A longer text is a dump, which no two versions share. */
const LONGEST_REMEMBERED = 100_000;

interface Parsed {
  readonly effects: readonly ObjectEffect[];
  /** The schema that it puts first in the search path. Empty where it resets the path. */
  readonly schema?: string;
  /** Some of it does not parse, or is put together when it runs. */
  readonly isUnknown: boolean;
}

/** Parses each statement once, as the versions of a model have most of theirs in common. */
export class EffectParser {
  private readonly known = new Map<string, Parsed>();
  private readonly pieces = new Map<string, Piece[]>();

  private constructor(
    /** The schema that names without one belong to. */
    readonly home: string,
  ) {}

  static async load(home: string): Promise<EffectParser> {
    await loadParser();
    return new EffectParser(home);
  }

  split(sql: SqlText): Piece[] {
    const pieces = this.pieces.get(sql.text) ?? [...split(sql)];
    if (sql.text.length < LONGEST_REMEMBERED) this.pieces.set(sql.text, pieces);
    return pieces;
  }

  parse(statement: Statement, schema: string): Parsed {
    const id = `${schema}\0${statement.text}`;
    const parsed = this.known.get(id) ?? parse(statement, schema);
    this.known.set(id, parsed);
    return parsed;
  }
}

function parse(statement: Statement, schema: string): Parsed {
  const tree = treeOf(statement.text);
  const setting = bodyOf(tree, "VariableSetStmt");
  if (setting?.name === "search_path") {
    const path = (setting.args ?? []).map(constantOf);
    return { effects: [], isUnknown: false, schema: path.find((name) => name !== "$user") ?? "" };
  }
  const code = codeOfBlock({ ...statement, tree });
  const trees =
    code === undefined
      ? [tree]
      : innerStatements(code).map(({ text, partial }) => (partial ? undefined : treeOf(text)));
  return {
    effects: trees.flatMap((each) => (each ? objectEffectsOf(each, schema) : [])),
    isUnknown: trees.includes(undefined),
  };
}

/** The objects that some scripts have made, one after another. */
export class MadeObjects {
  readonly keys = new Set<ObjectKey>();
  /** What they drop or rename, whoever made it. */
  readonly removed = new Set<ObjectKey>();
  /** The texts that may make more than that. */
  readonly unknown: string[] = [];

  constructor(private readonly parser: EffectParser) {}

  /** Throws where the text cannot be split into statements. `include` gives the file that psql's `\i` names. */
  read(sql: SqlText, include?: (path: string, from: string) => SqlText | undefined): void {
    let schema = this.parser.home;
    const readFile = (file: SqlText): void => {
      for (const { kind, statement } of this.parser.split(file)) {
        if (kind === "sql") {
          const parsed = this.parser.parse(statement, schema);
          if (parsed.schema !== undefined) schema = parsed.schema || this.parser.home;
          if (parsed.isUnknown) this.unknown.push(statement.text);
          for (const effect of parsed.effects) this.follow(effect);
        }
        const path = kind === "command" ? INCLUDE.exec(statement.text)?.[1] : undefined;
        const included = path === undefined ? undefined : include?.(path.trim(), file.file);
        if (included) readFile(included);
      }
    };
    readFile(sql);
  }

  private follow(effect: ObjectEffect): void {
    if (effect.does === "create") return void this.keys.add(effect.key);
    this.removed.add(effect.key);
    for (const key of keysIn(effect.key, this.keys)) {
      this.keys.delete(key);
      if (effect.does === "rename") this.keys.add(movedKey(key, effect.key, effect.to));
    }
    this.keys.delete(effect.key);
    if (effect.does === "rename") this.keys.add(effect.to);
  }
}

const partsOfKey = (key: ObjectKey): string[] => JSON.parse(key);

/** What is in a table or a schema, or the routines that a name without arguments stands for. */
function keysIn(whole: ObjectKey, keys: ReadonlySet<ObjectKey>): ObjectKey[] {
  const [family = "", ...name] = partsOfKey(whole);
  if (!["schema", "table", "routine"].includes(family)) return [];
  const start = `,${keyOf(...name).slice(1, -1)},`;
  const inside = [...keys].filter((key) => key.startsWith(start, key.indexOf(",")));
  if (family === "schema") return inside;
  return inside.filter((key) => (partsOfKey(key)[0] === "routine") === (family === "routine"));
}

function movedKey(key: ObjectKey, from: ObjectKey, to: ObjectKey): ObjectKey {
  const [family = "", ...name] = partsOfKey(key);
  return keyOf(family, ...partsOfKey(to).slice(1), ...name.slice(partsOfKey(from).length - 1));
}

/** A statement may name a routine without its arguments. */
function spellingsOf(object: SchemaObject): ObjectKey[] {
  const key = keyOfObject(object);
  if (key === undefined) return [];
  const parts = partsOfKey(key);
  return parts[0] === "routine" ? [key, keyOf(...parts.slice(0, -1))] : [key];
}

export function isAmong(keys: ReadonlySet<ObjectKey>, object: SchemaObject): boolean {
  return spellingsOf(object).some((key) => keys.has(key));
}

export function isGrantAmong(keys: ReadonlySet<ObjectKey>, object: SchemaObject, grant: Grant): boolean {
  const spellings = spellingsOf(object);
  const [family = "", schema = ""] = spellings.slice(0, 1).flatMap(partsOfKey);
  const role = grant.role === PUBLIC ? "public" : nameParts(grant.role).join();
  const sign = grant.state === "revoked" ? "-" : "";
  return [...spellings, allIn(schema, family)].some((on) =>
    [grant.privilege.toLowerCase(), "all"].some((privilege) => keys.has(grantKey(on, sign + privilege, role))),
  );
}
