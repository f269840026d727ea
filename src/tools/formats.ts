// Settings in TOML, YAML, JSON or Java's properties, as flat keys such as `db.port`.
import { extname } from "node:path";
import { UserError } from "../errors";
import { parseJsonc, withinDepth } from "../json";

export type Values = Readonly<Record<string, string | undefined>>;

export async function valuesOf({ file, text }: { file: string; text: string }): Promise<Values> {
  return valuesIn(await documentOf({ file, text }), file);
}

export function valuesIn(document: unknown, file: string): Values {
  return withinDepth(file, () => Object.fromEntries(flattened(document)));
}

export async function documentOf({ file, text }: { file: string; text: string }): Promise<unknown> {
  const ending = extname(file);
  if (ending === ".toml") {
    const { parse, TomlError } = await import("smol-toml");
    try {
      return withinDepth(file, () => parse(text));
    } catch (error) {
      throw error instanceof TomlError ? unreadable(file, "TOML", error.line) : error;
    }
  }
  if (ending === ".json") return parseJsonc(text, file);
  if (![".yml", ".yaml"].includes(ending)) return (await import("dot-properties")).parse(text);
  const { parseAllDocuments } = await import("yaml");
  // Maven fills in @name@ before Spring reads the file. Later documents belong to other profiles.
  const [first] = withinDepth(file, () =>
    parseAllDocuments(text.replace(/(?<=:\s)@[\w.-]+@/g, "''"), {
      // Every value stays as it is written: a placeholder of 1.0 is not 1.
      schema: "failsafe",
      customTags: ["null"],
      merge: true,
      logLevel: "silent",
      uniqueKeys: false,
    }),
  );
  const [error] = first?.errors ?? [];
  if (error) throw unreadable(file, "YAML", error.linePos?.[0].line);
  return withinDepth(file, () => first?.toJS());
}

/** A parser's own message quotes the line, which may hold a password. */
export function unreadable(file: string, format: string, line = 1): UserError {
  return new UserError(
    "settings",
    `${file} is not valid ${format}, so the project's settings cannot be read from it.`,
    {
      cure: "Correct the file.",
      location: { file, line },
    },
  );
}

/** A list becomes its items with commas between them. */
function flattened(value: unknown, key = ""): [string, string][] {
  if (value === null || value === undefined) return [];
  if (typeof value !== "object" || Array.isArray(value)) return [[key, String(value).trim()]];
  return Object.entries(value).flatMap(([name, inner]) => flattened(inner, key ? `${key}.${name}` : name));
}

export function itemsOf(list: string | undefined): string[] {
  return (list ?? "").split(",").flatMap((item) => item.trim() || []);
}
