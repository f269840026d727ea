// What Atlas makes of a migration's text: its directives, the sections of an archive, and its own delimiter.
import { UserError } from "../../errors";
import type { Sections } from "../../model/migrations/sections";
import { split } from "../../model/sql/split";
import type { SqlText } from "../../model/sql/statement";
import { nextToken } from "../../model/sql/tokens";
import { literal } from "../../postgres/quote";

/** Lockstep follows these, or they do not change what runs. */
const KNOWN_DIRECTIVES = ["checkpoint", "delimiter", "txmode", "txtar", "assert", "nolint", "sum", "sensitive"];
const DIRECTIVE = /^--\s*atlas:(\w+) *(.*)$/;
const MARKER = /^-- +(\S+) +--\s*$/;
const CHECKS = /^checks(\.sql|\/.+)$/;

/** The arguments of a directive in the comments that begin a text. */
export function directiveIn(text: string, name: string): string | undefined {
  const header = /^\s*((?:--.*(?:\r?\n|$))*)/.exec(text)?.[1] ?? "";
  return header
    .split(/\r?\n/)
    .map((line) => DIRECTIVE.exec(line))
    .find((match) => match?.[1] === name)?.[2];
}

function refusal(what: string, file: string, line: number): UserError {
  return new UserError("settings", `Lockstep does not follow ${what} in ${file}.`, {
    cure: "Correct it, or run these migrations with Atlas.",
    location: { file, line },
  });
}

/** By name, each with the lines before it emptied, so that line numbers stay those of the file. */
function partsOf(text: string, file: string): Map<string, string> {
  const lines = text.split("\n");
  const unknown = lines.findIndex((line) => !KNOWN_DIRECTIVES.includes(DIRECTIVE.exec(line)?.[1] ?? "sum"));
  if (unknown >= 0)
    throw refusal(`the directive atlas:${DIRECTIVE.exec(lines[unknown] ?? "")?.[1]}`, file, unknown + 1);
  if (directiveIn(text, "txtar") === undefined) return new Map([["migration.sql", withSemicolons(text)]]);
  const starts = lines.flatMap((line, at) => (MARKER.test(line) ? at : []));
  const parts = new Map<string, string>();
  for (const [index, start] of starts.entries()) {
    const name = MARKER.exec(lines[start] ?? "")?.[1] ?? "";
    if (parts.has(name) || !(CHECKS.test(name) || name === "migration.sql" || name === "down.sql"))
      throw refusal(`the section ${name}`, file, start + 1);
    parts.set(name, "\n".repeat(start + 1) + withSemicolons(lines.slice(start + 1, starts[index + 1]).join("\n")));
  }
  if (!parts.has("migration.sql")) throw refusal("an archive with no migration.sql", file, 1);
  return parts;
}

export function sections(text: string, file: string): Sections {
  const parts = partsOf(text, file);
  return { up: parts.get("migration.sql") ?? "", down: parts.get("down.sql") };
}

/** For each check, a statement that fails unless the check is true. With `atlas:assert oneof`, one of a section will do. */
export function checksIn(text: string, file: string): SqlText[] {
  return [...partsOf(text, file)].flatMap(([name, part]) => {
    if (!CHECKS.test(name)) return [];
    const queries = [...split({ text: part, file })].map(({ statement }) => statement);
    const isOneOf = directiveIn(part, "assert")?.trim() === "oneof";
    return (isOneOf ? [queries] : queries.map((query) => [query])).flatMap((group) => {
      const holds = group.map((query) => `(${query.text}) IS TRUE`).join(" OR ");
      const failure = `RAISE EXCEPTION USING MESSAGE = ${literal(`its check in ${name} is not true`)}`;
      const block = `BEGIN IF NOT (${holds}) THEN ${failure}; END IF; END`;
      return group[0] ? { text: `DO ${literal(block)}`, file, line: group[0].line } : [];
    });
  });
}

/** A delimiter ends a statement wherever it is outside parentheses and quotes, and even where it begins a comment. */
function withSemicolons(text: string): string {
  const written = /^-- atlas:delimiter +(.+)/.exec(text);
  if (!written?.[1]) return text;
  const delimiter = written[1].replaceAll("\\n", "\n").replaceAll("\\t", "\t").replaceAll("\\r", "");
  const skipped = /--.*\n?|\/\*[^]*?\*\/|\s/y;
  let result = "";
  let depth = 0;
  for (let at = written[0].length; at < text.length;) {
    if (depth === 0 && text.startsWith(delimiter, at)) {
      result += `;${delimiter.replace(/[^\n]/g, "")}`;
      at += delimiter.length;
      continue;
    }
    skipped.lastIndex = at;
    const token = skipped.test(text) ? undefined : nextToken(text, at);
    // A delimiter such as $$ may follow a word without a space.
    const word = token?.kind === "word" ? token.text.indexOf(delimiter, 1) : -1;
    const end = word > 0 ? at + word : (token?.end ?? Math.max(skipped.lastIndex, at + 1));
    depth += Number(token?.text === "(") - Number(token?.text === ")");
    result += text.slice(at, end);
    at = end;
  }
  return result;
}
