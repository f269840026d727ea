// Settings in TOML, YAML, JSON or Java's properties, as flat keys such as `db.port`.
import { extname } from "node:path";
import { parse as parseJson, type ParseError } from "jsonc-parser";
import { UserError } from "../errors";

export type Values = Readonly<Record<string, string | undefined>>;

export async function valuesOf({ file, text }: { file: string; text: string }): Promise<Values> {
  return Object.fromEntries(flattened(await parsed(file, text)));
}

async function parsed(file: string, text: string): Promise<unknown> {
  const ending = extname(file);
  if (ending === ".toml") {
    const { parse, TomlError } = await import("smol-toml");
    try {
      return parse(text);
    } catch (error) {
      throw error instanceof TomlError ? unreadable(file, "TOML", error.line) : error;
    }
  }
  if (ending === ".json") return parsedJson(file, text);
  if (![".yml", ".yaml"].includes(ending)) return (await import("dot-properties")).parse(text);
  const { parseAllDocuments } = await import("yaml");
  // Maven fills in @name@ before Spring reads the file. Later documents belong to other profiles.
  const [first] = parseAllDocuments(text.replace(/(?<=:\s)@[\w.-]+@/g, "''"), {
    // Every value stays as it is written: a placeholder of 1.0 is not 1.
    schema: "failsafe",
    customTags: ["null"],
    merge: true,
    logLevel: "silent",
    uniqueKeys: false,
  });
  const [error] = first?.errors ?? [];
  if (error) throw unreadable(file, "YAML", error.linePos?.[0].line);
  return first?.toJS();
}

export function parsedJson(file: string, text: string): unknown {
  const errors: ParseError[] = [];
  const value: unknown = parseJson(text, errors, { allowTrailingComma: true });
  if (errors[0]) throw unreadable(file, "JSON", text.slice(0, errors[0].offset).split("\n").length);
  return value;
}

/** A parser's own message quotes the line, which may hold a password. */
export function unreadable(file: string, format: string, line = 1): UserError {
  return new UserError(
    "settings",
    `${file} is not valid ${format}, so the project's settings cannot be read from it.`,
    {
      cure: "Mend the file.",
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
