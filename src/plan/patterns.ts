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
  /** Of a regular expression for the name. */
  readonly source: string;
}

/**
 * Ignore patterns: `KIND:GLOB` or `GLOB`, where `*` stands for any text and `?` for one character.
 * A glob matches the qualified name, with or without its quotes, or the name without its schema.
 */
export class Patterns {
  private readonly patterns: readonly Pattern[];

  /** A large schema asks tens of thousands of times, so the patterns that bear on a kind or an aspect are tried as one. */
  private readonly ofKinds = new Map<string, RegExp | undefined>();
  private readonly ofAspects = new Map<string, RegExp | undefined>();

  constructor(texts: readonly string[]) {
    this.patterns = texts.map(parse);
  }

  get isEmpty(): boolean {
    return this.patterns.length === 0;
  }

  matches(object: Pick<SchemaObject, "kind" | "name">): boolean {
    const { kind, name } = object;
    if (!this.ofKinds.has(kind))
      this.ofKinds.set(kind, anyOf(this.patterns.filter(({ kinds }) => !kinds || kinds.includes(kind))));
    return fits(this.ofKinds.get(kind), name);
  }

  namesAspect(aspect: Aspect): boolean {
    return this.patterns.some(({ kinds }) => kinds?.includes(aspect));
  }

  matchesAspect(aspect: Aspect, objectName: string): boolean {
    if (!this.ofAspects.has(aspect))
      this.ofAspects.set(aspect, anyOf(this.patterns.filter(({ kinds }) => kinds?.includes(aspect))));
    return fits(this.ofAspects.get(aspect), objectName);
  }
}

/** The pattern that matches this object and no other. */
export function patternFor(object: SchemaObject): string {
  return `${object.kind}:${object.name.replace(/[*?\\]/g, "\\$&")}`;
}

function anyOf(patterns: readonly Pattern[]): RegExp | undefined {
  return patterns.length > 0 ? new RegExp(`^(?:${patterns.map(({ source }) => source).join("|")})$`, "su") : undefined;
}

function fits(glob: RegExp | undefined, name: string): boolean {
  if (!glob) return false;
  if (glob.test(name)) return true;
  const bare = name.includes('"') ? nameParts(name).join(".") : name;
  const argumentsAt = bare.indexOf("(");
  return fitsSpelling(glob, bare) || (argumentsAt >= 0 && fitsSpelling(glob, bare.slice(0, argumentsAt)));
}

function fitsSpelling(glob: RegExp, spelling: string): boolean {
  return glob.test(spelling) || glob.test(spelling.slice(spelling.indexOf(".") + 1));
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
  return { kinds: kind === undefined ? undefined : (FAMILIES[kind] ?? [kind]), source };
}
