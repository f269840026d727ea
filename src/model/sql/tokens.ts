/** SQL's lexical structure. Unlike the parser it takes any text: psql commands, PL/pgSQL, a driver's placeholders. */
export interface Token {
  readonly kind: "word" | "quoted" | "string" | "symbol" | "unterminated";
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

const BLANK = /[ \t\n\r\f\v]+|--[^\n\r]*/y;
const WORD = /[\w\x80-\uffff][\w$\x80-\uffff]*/y;
const DOLLAR_TAG = /\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$/y;
/** Two string constants with only a line break and comments between them are one. */
const CONTINUATION = /[ \t\f]*(?:--[^\n\r]*)?[\n\r](?:\s|--[^\n\r]*[\n\r])*'/y;

/** The first token at or after `from`, past white space and comments. */
export function nextToken(sql: string, from: number): Token | undefined {
  let start = from;
  const token = (kind: Token["kind"], end: number): Token =>
    end < 0 ? token("unterminated", sql.length) : { kind, text: sql.slice(start, end), start, end };
  for (;;) {
    const isComment = sql.startsWith("/*", start);
    const end = isComment ? endOfComment(sql, start) : endOf(BLANK, sql, start);
    if (end >= 0) start = end;
    else if (isComment) return token("unterminated", sql.length);
    else break;
  }
  const first = sql[start];
  if (first === undefined) return undefined;
  if (first === "'") return token("string", endOfQuoted(sql, start));
  if (first === '"') return token("quoted", endOfQuoted(sql, start));
  if ((first === "E" || first === "e") && sql[start + 1] === "'") return token("string", endOfEscaped(sql, start + 2));
  const tagEnd = first === "$" ? endOf(DOLLAR_TAG, sql, start) : -1;
  if (tagEnd >= 0) {
    const closing = sql.indexOf(sql.slice(start, tagEnd), tagEnd);
    return token("string", closing < 0 ? -1 : closing + tagEnd - start);
  }
  const wordEnd = endOf(WORD, sql, start);
  return wordEnd >= 0 ? token("word", wordEnd) : token("symbol", start + 1);
}

export function tokensOf(sql: string): Token[] {
  const tokens: Token[] = [];
  for (let token = nextToken(sql, 0); token; token = nextToken(sql, token.end)) tokens.push(token);
  return tokens;
}

/** The name or keyword that a token spells, as PostgreSQL folds it. */
export function nameOf(token: Token | undefined): string | undefined {
  if (token?.kind === "word") return token.text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
  return token?.kind === "quoted" ? token.text.slice(1, -1).replaceAll('""', '"') : undefined;
}

/** Every name in `sql`, also those inside strings, as in `nextval('ids')`. */
export function namesIn(sql: string): Set<string> {
  return new Set(tokensOf(sql).flatMap((token) => nameOf(token) ?? token.text.match(/\w+/g) ?? []));
}

/** What stands between the quotes of a string token. Backslash escapes stay as written. */
export function contentOf({ text }: Token): string {
  if (!text.startsWith("$")) return text.slice(text.indexOf("'") + 1, -1).replaceAll("''", "'");
  const tagLength = text.indexOf("$", 1) + 1;
  return text.slice(tagLength, -tagLength);
}

function endOf(pattern: RegExp, sql: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(sql) ? pattern.lastIndex : -1;
}

function endOfQuoted(sql: string, start: number): number {
  const quote = sql.charAt(start);
  let at = sql.indexOf(quote, start + 1);
  while (at >= 0 && sql[at + 1] === quote) at = sql.indexOf(quote, at + 2);
  return at < 0 ? -1 : at + 1;
}

function endOfEscaped(sql: string, from: number): number {
  for (let at = from; at < sql.length; at++) {
    if (sql[at] === "\\" || sql.startsWith("''", at)) at++;
    else if (sql[at] === "'") {
      const resumed = endOf(CONTINUATION, sql, at + 1);
      if (resumed < 0) return at + 1;
      at = resumed - 1;
    }
  }
  return -1;
}

function endOfComment(sql: string, start: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = start;
  for (let depth = 0, mark = marks.exec(sql); mark; mark = marks.exec(sql)) {
    depth += mark[0] === "/*" ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return -1;
}
