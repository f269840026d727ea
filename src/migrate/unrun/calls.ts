// Reads a migration in Ruby or Elixir as a list of calls. Any word or sign that is not known to be harmless ends the
// reading, so a migration that is understood can do nothing but what its calls say.
import { NO_WORK, together, type Work } from "../../model/migrations/work";

export interface Language {
  /** Takes away what only declares the migration, and its way down. */
  body(text: string): string;
  /** Matches a comment, a text, a name or an option's key, each as the group of that name. */
  readonly literals: RegExp;
  /** Keywords, and calls that touch no value. */
  readonly harmless: ReadonlySet<string>;
  /** Calls that add a table or a column, each with the place of its name among the arguments. */
  readonly adds: Readonly<Record<string, number>>;
  /** The same for calls that drop one, or give it a new type or default. */
  readonly alters: Readonly<Record<string, number>>;
  /** The tables and columns that a call adds or drops without spelling them out, given the names that it has. */
  implied(call: string, names: readonly string[]): readonly string[];
  readonly renames: ReadonlySet<string>;
  /** Calls that may put their default in the place of each null. */
  readonly fillsNulls?: ReadonlySet<string>;
  /** What stands after a column's name, and is no other column. */
  readonly types: ReadonlySet<string>;
}

interface Token {
  readonly kind: "text" | "name" | "key" | "word" | "sign";
  readonly value: string;
}

export const wordsIn = (list: string): Set<string> => new Set(list.trim().split(/\s+/));
export const eachAt = (place: number, list: string): Record<string, number> =>
  Object.fromEntries([...wordsIn(list)].map((word) => [word, place]));

const REST = /\s+|(?<word>[A-Za-z_]\w*[!?]?)|(?<sign>-?\d[\d_.]*|[-=]>|[()[\]{},.|;])/y;
/** An option's text goes into the SQL as it is. */
const SMUGGLES_SQL = /;|\busing\b/i;
/** Options that compute a column's new values, or drop a table before it is made. */
const REWRITING_KEYS = wordsIn("using cast_as force");

export async function workOfCalls(
  text: string,
  language: Language,
  workOfSql: (sql: string) => Promise<Work | undefined>,
): Promise<Work | undefined> {
  const tokens = tokensOf(language.body(text), language.literals);
  if (!tokens) return undefined;
  const variables = tokens.filter((_, at) => tokens[at - 1]?.value === "|" && tokens[at + 1]?.value === "|");
  const works: (Work | undefined)[] = [];
  for (const [word, ...rest] of callsIn(tokens)) {
    const { value = "" } = word ?? {};
    if (value === "execute") works.push(await workOfExecute(rest, workOfSql));
    else if (rest.length > 1 || !variables.some((each) => each.value === value))
      works.push(workOfCall(value, rest, language));
  }
  return together(works);
}

function tokensOf(code: string, literals: RegExp): Token[] | undefined {
  const tokens: Token[] = [];
  for (let at = 0; at < code.length;) {
    literals.lastIndex = at;
    REST.lastIndex = at;
    const match = literals.exec(code) ?? REST.exec(code);
    if (!match) return undefined;
    at += match[0].length;
    const [group = "", value = ""] = Object.entries(match.groups ?? {}).find(([, found]) => found !== undefined) ?? [];
    const kind = (["text", "name", "key", "word", "sign"] as const).find((each) => group.startsWith(each));
    // Both languages run the code inside #{}, and an escape can spell anything.
    if (/#[{@$]|\\[^"']/.test(value) && kind) return undefined;
    if (kind) tokens.push({ kind, value });
  }
  return tokens;
}

/** Each word with what follows it up to the next. A value, or the `table` of `drop table(:x)`, starts no call. */
function callsIn(tokens: readonly Token[]): Token[][] {
  const calls: Token[][] = [];
  for (const token of tokens) {
    const isValue = token.kind === "word" && /^(true|false|nil|table)$/.test(token.value);
    if (token.kind === "word" && !isValue) calls.push([token]);
    else calls.at(-1)?.push(isValue ? { ...token, kind: "sign" } : token);
  }
  return calls;
}

async function workOfExecute(
  rest: readonly Token[],
  workOfSql: (sql: string) => Promise<Work | undefined>,
): Promise<Work | undefined> {
  const [sql, next] = rest.filter(({ value, kind }) => kind !== "sign" || value !== "(");
  const isWhole = !next || (next.kind === "sign" && next.value !== "[");
  return sql?.kind === "text" && isWhole ? workOfSql(sql.value.replace(/\\(["'])/g, "$1")) : undefined;
}

function workOfCall(call: string, rest: readonly Token[], language: Language): Work | undefined {
  const { harmless, adds, alters, renames } = language;
  if (rest.some(({ kind, value }) => kind !== "sign" && kind !== "key" && SMUGGLES_SQL.test(value))) return undefined;
  const options = rest.findIndex(({ kind }) => kind === "key");
  const values = rest.slice(0, options < 0 ? undefined : options);
  const names = values.flatMap(({ kind, value }) => (kind === "name" || kind === "text" ? value : []));
  const rewrites = rest.some(({ kind, value }) => kind === "key" && REWRITING_KEYS.has(value));
  // `change_column_null :users, :name, false, "nobody"` fills the column first.
  const fills =
    call.endsWith("_null") && values.some(({ value }, at) => value === "false" && values[at + 1]?.value === ",");
  const isColumn = (name: string, at: number): boolean => at === 0 || !language.types.has(name);
  // Up to Rails 5.1, so does a change of a column with both `null` and `default`.
  const hasKey = (key: string): boolean => rest.some(({ kind, value }) => kind === "key" && value === key);
  const fillsByOption = language.fillsNulls?.has(call) && hasKey("null") && hasKey("default");
  const implied = language.implied(call, names);
  if (renames.has(call) || fills || fillsByOption) return { ...NO_WORK, changesRows: true };
  if (Object.hasOwn(adds, call))
    return { changesRows: rewrites, adds: [...names.slice(adds[call]), ...implied], alters: [] };
  if (Object.hasOwn(alters, call))
    return { changesRows: rewrites, adds: [], alters: [...names.slice(alters[call]).filter(isColumn), ...implied] };
  return harmless.has(call) ? NO_WORK : undefined;
}
