import { nameOf, tokensOf, type Token } from "../sql/tokens";

/** A query with `$1`, `$2` in the place of a driver's parameters. */
export interface Preparable {
  readonly text: string;
  readonly hasParameters: boolean;
  /** Whether a driver's own syntax was replaced, so that a syntax error may be Lockstep's. */
  readonly isRewritten: boolean;
  /** The offset in the query as written for an offset in `text`. */
  writtenOffset(offset: number): number;
}

/** Words after which a value starts. After any other, `?`, `@`, `%` and `:` are operators or slices. */
const BEFORE_VALUE = new Set(
  `all and any asymmetric between both by case distinct else escape first for from having ilike in interval leading like
   limit next not offset on or placing returning select set some symmetric then to trailing values when where zone`.split(
    /\s+/,
  ),
);

const PARAMETER = new RegExp(
  [
    /\$\d+(?::\w+)?/, // PostgreSQL, pg-promise
    /\?\d*(?!\?)/, // JDBC, Knex
    /:(?:\w+\*?:(?=\w))?[A-Za-z_]\w*(?:[.-][A-Za-z_]\w*)*!?|:\d+|:'\w+'/, // most drivers, HugSQL, PgTyped, psql
    /@[A-Za-z_]\w*/, // sqlc, Dapper
    /%(?:\(\w+\))?s\b/, // psycopg
    /[$#]\{[^{}]*\}|\$\([\w.:]+\)|\$<[\w.:]+>|\$[A-Za-z_]\w*/, // pg-promise, MyBatis, Sequelize
    /sqlc\.(?:n?arg|slice)\s*\([^()]*\)/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "y",
);
const EMBED = /sqlc\.embed\s*\(([^()]*)\)/y;

export function preparable(query: string): Preparable {
  const tokens = tokensOf(query);
  const shifts: { after: number; by: number }[] = [];
  let text = "";
  let copiedTo = 0;
  let count = 0;
  let isRewritten = false;
  for (const [index, token] of tokens.entries()) {
    if (token.start < copiedTo) continue;
    const previous = tokens[index - 1];
    const followsValue = previous !== undefined && (previous.end === copiedTo || endsValue(previous));
    const embed = matchAt(EMBED, query, token.start);
    const isOperator = token.text !== "$" && (followsValue || continuesOperator(previous, token));
    const written = embed?.[0] ?? (isOperator ? undefined : matchAt(PARAMETER, query, token.start)?.[0]);
    if (written === undefined) continue;
    // Each use gets a number of its own, as two uses may call for different types.
    const value = embed ? `${embed[1]}.*` : `$${++count}`;
    text += query.slice(copiedTo, token.start) + (nameOf(previous) === "in" ? `(${value})` : value);
    copiedTo = token.start + written.length;
    shifts.push({ after: text.length, by: copiedTo - text.length });
    isRewritten ||= !/^\$\d+$/.test(written);
  }
  return {
    text: text + query.slice(copiedTo),
    hasParameters: count > 0,
    isRewritten,
    writtenOffset: (offset) => offset + (shifts.findLast(({ after }) => after <= offset)?.by ?? 0),
  };
}

function endsValue(token: Token): boolean {
  if (token.kind === "word") return !BEFORE_VALUE.has(nameOf(token) ?? "");
  return token.kind !== "symbol" || token.text === ")" || token.text === "]";
}

/** The second half of `::`, `<@`, `@@`, `@?` or `??`. */
function continuesOperator(previous: Token | undefined, token: Token): boolean {
  return previous?.end === token.start && /^(::|<@|@@|@\?|\?\?|\[:)$/.test(previous.text + token.text);
}

function matchAt(pattern: RegExp, text: string, offset: number): RegExpExecArray | null {
  pattern.lastIndex = offset;
  return pattern.exec(text);
}
