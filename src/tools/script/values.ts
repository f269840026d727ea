// What a config in JavaScript, TypeScript or JSON holds.
import { verbatim } from "../configuration";

/** Only running the code would tell it. */
export const COMPUTED = Symbol("computed");

export class Tree {
  constructor(
    readonly entries: ReadonlyMap<string, Value>,
    /** It may have further keys, as where something computed is spread into it. */
    readonly isOpen = false,
  ) {}

  get(key: string): Value {
    return this.entries.has(key) || !this.isOpen ? this.entries.get(key) : COMPUTED;
  }
}

/** Something that the file does not define: a global, a module, or a member of one, such as `process.env` or `path.join`. */
export class Outside {
  constructor(readonly name: string) {}
}

/**
 * In text, a variable of the environment is written as lockstep.json writes it: `${NAME}` or `${NAME:-default}`. A list
 * is its items with commas between them.
 */
export type Value = string | boolean | undefined | Tree | Outside | typeof COMPUTED;

/** The value at a key such as `dbCredentials.url`. */
export function valueAt(value: Value, key: string): Value {
  return key.split(".").reduce((owner: Value, name) => {
    if (owner instanceof Tree) return owner.get(name);
    return owner === COMPUTED || owner instanceof Outside ? COMPUTED : undefined;
  }, value);
}

/** As flat keys. What is computed, wholly or in part, has its key and no value. */
export function flattened(value: Value, key = ""): [string, string | undefined][] {
  if (value === undefined) return [];
  if (typeof value === "string" || typeof value === "boolean") return [[key, String(value)]];
  if (!(value instanceof Tree)) return [[key, undefined]];
  const known = [...value.entries].flatMap(([name, inner]) => flattened(inner, key ? `${key}.${name}` : name));
  return value.isOpen ? [[key, undefined], ...known] : known;
}

export function valueOfJson(json: unknown): Value {
  if (json === null || json === undefined) return undefined;
  if (typeof json === "boolean") return json;
  if (typeof json !== "object" || Array.isArray(json)) return verbatim(String(json));
  return new Tree(new Map(Object.entries(json).map(([key, inner]) => [key, valueOfJson(inner)])));
}
