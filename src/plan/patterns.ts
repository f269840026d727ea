import { UserError } from "../errors";
import { nameParts } from "../postgres/quote";
import { isKindName, type SchemaObject } from "../schema/schema";

/** Things that are ignored by name although they are no objects. */
const ASPECTS = ["comment", "privilege", "row-security", "storage", "migration"] as const;
export type Aspect = (typeof ASPECTS)[number];

/** Words that stand for several kinds. */
const FAMILIES: Readonly<Record<string, readonly string[]>> = {
  constraint: ["constraint", "check", "foreign-key", "domain-constraint"],
  type: ["enum", "domain", "composite", "range", "base-type"],
  storage: ["storage", "replica-identity", "cluster"],
};

interface Pattern {
  readonly kinds?: readonly string[];
  readonly name: RegExp;
}

/**
 * Ignore patterns: `KIND:GLOB` or `GLOB`, where `*` stands for any text and `?` for one character.
 * A glob matches the qualified name, with or without its quotes, or the name without its schema.
 */
export class Patterns {
  private readonly patterns: readonly Pattern[];

  constructor(texts: readonly string[]) {
    this.patterns = texts.map(parse);
  }

  get isEmpty(): boolean {
    return this.patterns.length === 0;
  }

  matches(object: Pick<SchemaObject, "kind" | "name">): boolean {
    return this.patterns.some(({ kinds, name }) => (!kinds || kinds.includes(object.kind)) && fits(name, object.name));
  }

  matchesAspect(aspect: Aspect, objectName: string): boolean {
    return this.patterns.some(({ kinds, name }) => kinds?.includes(aspect) && fits(name, objectName));
  }
}

/** The pattern that matches this object and no other. */
export function patternFor(object: SchemaObject): string {
  return `${object.kind}:${object.name.replace(/[*?\\]/g, "\\$&")}`;
}

function fits(glob: RegExp, name: string): boolean {
  if (glob.test(name)) return true;
  const bare = name.includes('"') ? nameParts(name).join(".") : name;
  const spellings = [bare, bare.replace(/\(.*/s, "")];
  return spellings.some((spelling) => glob.test(spelling) || glob.test(spelling.slice(spelling.indexOf(".") + 1)));
}

function parse(text: string): Pattern {
  const [, kind, glob = text] = /^([a-z-]+):(.*)$/s.exec(text) ?? [];
  if (
    kind !== undefined &&
    !isKindName(kind) &&
    !ASPECTS.some((aspect) => aspect === kind) &&
    !Object.hasOwn(FAMILIES, kind)
  ) {
    throw new UserError("settings", `The ignore pattern "${text}" names an unknown kind, "${kind}".`, {
      cure: "Use a kind that change ids start with, such as table, index, trigger or schema, or comment or privilege.",
    });
  }
  const source = glob.replace(/\\(.)|./gsu, (character, escaped: string | undefined) => {
    if (character === "*") return ".*";
    return character === "?" ? "." : `\\u{${(escaped ?? character).codePointAt(0)?.toString(16)}}`;
  });
  return { kinds: kind === undefined ? undefined : (FAMILIES[kind] ?? [kind]), name: new RegExp(`^${source}$`, "su") };
}
