import type { DatabaseError } from "pg";
import { UserError } from "../../errors";
import { namesInError } from "../../postgres/error-names";
import { isDatabaseError, type Session } from "../../postgres/session";
import { split } from "../sql/split";
import { offsetOfPosition } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import { preparable, type Preparable } from "./placeholders";

/** `start` and `end` are UTF-16 offsets in the file. */
export interface QueryProblem {
  readonly start: number;
  readonly end: number;
  readonly message: string;
  /** The table, view or function that the model lacks, as the query names it. */
  readonly missing?: string;
}

const PREPARABLE = /^\(*\s*(select|insert|update|delete|merge|with|values|table)\b/i;
/** The comment that starts a query for sqlc, yesql, HugSQL and PgTyped, in whose files semicolons are optional. */
const NAMED_QUERY = /^(?=[ \t]*(?:--|\/\*)\s*(?:name:|:name\b|@name\b))/m;
const TEMPLATE = /[{}$%#?:@]|<\w+>/;
const CREATED =
  /\b(?:create\s+(?:\w+\s+){0,3}?(?:table|view|function)\s+(?:if\s+not\s+exists\s+)?|into\s+temp\w*\s+(?:table\s+)?)([\w."]+)/gi;
const UNDEFINED_TABLE = "42P01";
const UNDEFINED_COLUMN = "42703";
const UNDEFINED_FUNCTION = "42883";
const SYNTAX_ERROR = "42601";
/** Missing tables, columns, types and schemas, ambiguous columns, and values such as an enum label that is gone. */
const WHATEVER_THE_PARAMETERS = new Set([UNDEFINED_TABLE, UNDEFINED_COLUMN, "42704", "3F000", "42702", "22P02"]);

/** Has PostgreSQL analyse each query in a file. PREPARE neither plans nor runs a statement. */
export async function problemsIn(scratch: Session, text: string): Promise<QueryProblem[]> {
  const ownObjects = new Set([...text.matchAll(CREATED)].map(([, name = ""]) => bare(name)));
  const problems: QueryProblem[] = [];
  for (const { query, offset } of queriesIn(text)) {
    const prepared = preparable(query);
    const found = await errorOf(scratch, prepared.text);
    if (!found) continue;
    const { start, end } = rangeOf(
      query,
      found.offset === undefined ? undefined : prepared.writtenOffset(found.offset),
      found.error,
    );
    const isMissing = found.error.code === UNDEFINED_TABLE || found.error.code === UNDEFINED_FUNCTION;
    const missing = isMissing ? bare(query.slice(start, end)) : undefined;
    if ((missing && ownObjects.has(missing)) || !(await isCertain(scratch, found.error, prepared, missing))) continue;
    const message = [found.error.message, found.error.hint].filter(Boolean).join(". ");
    problems.push({ start: offset + start, end: offset + end, message, missing });
  }
  return problems;
}

function* queriesIn(file: string): Generator<{ query: string; offset: number }> {
  let sectionStart = 0;
  for (const text of file.replace(/^\uFEFF/, " ").split(NAMED_QUERY)) {
    const lineStarts = [0, ...[...text.matchAll(/\n/g)].map(({ index }) => index + 1)];
    try {
      for (const { statement } of split({ text, file: "" })) {
        const offset = sectionStart + (lineStarts[statement.line - 1] ?? 0) + statement.column - 1;
        if (PREPARABLE.test(statement.text)) yield { query: statement.text, offset };
      }
    } catch (error) {
      // A quote that is still open while someone types hides the rest.
      if (!(error instanceof UserError)) throw error;
    }
    sectionStart += text.length;
  }
}

async function errorOf(
  scratch: Session,
  query: string,
): Promise<{ error: DatabaseError; offset?: number } | undefined> {
  const prefix = "PREPARE checked AS ";
  try {
    // `rows` refuses more than one statement, so nothing can ride along behind the query.
    await scratch.rows(prefix + query);
  } catch (error) {
    if (!isDatabaseError(error) || !/^(42|22|3F|0A|08P01|54)/.test(error.code ?? "")) throw error;
    return {
      error,
      offset: error.position ? offsetOfPosition(query, Number(error.position) - prefix.length) : undefined,
    };
  }
  await scratch.run("DEALLOCATE checked");
  return undefined;
}

/** A driver gives its parameters types, which PostgreSQL has to guess here, so an error about types proves nothing. */
async function isCertain(
  scratch: Session,
  { code = "" }: DatabaseError,
  query: Preparable,
  missing?: string,
): Promise<boolean> {
  if (WHATEVER_THE_PARAMETERS.has(code)) return true;
  if (code === SYNTAX_ERROR) {
    const symbols = tokensOf(query.text.replace(/::|\$\d+/g, " ")).map(({ kind, text }) =>
      kind === "string" ? "" : text,
    );
    return (
      !query.isRewritten && !TEMPLATE.test(symbols.join("")) && !/\b(in|values|interval)\s*\(?\$\d/i.test(query.text)
    );
  }
  if (!query.hasParameters) return code.startsWith("42") && code !== "42501";
  if (code !== UNDEFINED_FUNCTION || !missing || !/\w/.test(missing)) return false;
  return (await scratch.rows("SELECT FROM pg_catalog.pg_proc WHERE proname = $1", [missing])).length === 0;
}

/** The name at `offset`, with its qualifiers unless it is a column's. Without an offset, the name that the error quotes. */
function rangeOf(query: string, offset: number | undefined, error: DatabaseError): { start: number; end: number } {
  const tokens = tokensOf(query);
  const quoted = namesInError(error)[0]?.join(".");
  const found = tokens.findIndex((token) =>
    offset === undefined ? nameOf(token) === quoted && quoted : token.end > offset,
  );
  const first = found >= 0 ? found : offset === undefined ? 0 : tokens.length - 1;
  let last = first;
  while (tokens[last + 1]?.text === "." && nameOf(tokens[last + 2]) !== undefined) last += 2;
  return { start: tokens[error.code === UNDEFINED_COLUMN ? last : first]?.start ?? 0, end: tokens[last]?.end ?? 0 };
}

function bare(name: string): string {
  return nameOf(tokensOf(name).at(-1)) ?? name;
}
