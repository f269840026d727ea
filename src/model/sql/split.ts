import { UserError } from "../../errors";
import { ident, literal } from "../../postgres/quote";
import { locate, type SqlText, type Statement } from "./statement";
import { nextToken, type Token } from "./tokens";

export type Piece =
  | { readonly kind: "sql"; readonly statement: Statement; readonly rows?: string }
  | { readonly kind: "command"; readonly statement: Statement };

const MAX_NESTING = 1000;
const ROUTINE = /^create (or replace )?(function|procedure) /;

/**
 * Splits a script where psql would: into statements, each with its inline COPY rows, and backslash commands.
 * `variables` is read as the text goes by, so a `\set` holds from the next piece on.
 */
export function* split(sql: SqlText, variables: ReadonlyMap<string, string> = new Map()): Generator<Piece> {
  const { text } = sql;
  const at = placeFinder(sql);
  let pending = new PendingStatement(text, variables);
  for (let from: number, token = nextToken(text, 0); token; token = nextToken(text, from)) {
    from = token.end;
    if (token.kind === "unterminated") throw unterminated(at(token.start, token.text));
    if (token.text === "\\") {
      from = endOfLine(text, token.start);
      const command = text.slice(token.start, from).trimEnd();
      if (pending.start !== undefined) yield { kind: "sql", statement: at(pending.start, pending.text()) };
      pending = new PendingStatement(text, variables);
      yield { kind: "command", statement: at(token.start, command) };
    } else if (token.text !== ";" || pending.isNested) {
      pending.add(token);
      if (pending.parentheses > MAX_NESTING) throw tooDeep(at(pending.start ?? token.start, ""));
    } else if (pending.start !== undefined) {
      const statement = at(pending.start, pending.text());
      const copy = pending.readsStdin ? inlineRows(text, from) : undefined;
      from = copy?.end ?? from;
      pending = new PendingStatement(text, variables);
      yield { kind: "sql", statement, rows: copy?.rows };
    }
  }
  if (pending.start !== undefined) yield { kind: "sql", statement: at(pending.start, pending.text()) };
}

class PendingStatement {
  start: number | undefined;
  readsStdin = false;
  parentheses = 0;
  private last: Token | undefined;
  private head = "";
  private blocks = 0;
  /** The text before `copiedTo`, with psql's variables filled in. */
  private filled = "";
  private copiedTo = 0;
  private colons = 0;

  constructor(
    private readonly source: string,
    private readonly variables: ReadonlyMap<string, string>,
  ) {}

  get isNested(): boolean {
    return this.parentheses > 0 || this.blocks > 0;
  }

  add(token: Token): void {
    if (this.start === undefined) this.start = this.copiedTo = token.start;
    if (this.colons === 1 && this.last?.end === token.start) this.fillVariable(token);
    this.colons = token.text === ":" ? this.colons + 1 : 0;
    if (token.text === "(") this.parentheses++;
    else if (token.text === ")" && this.parentheses > 0) this.parentheses--;
    else if (token.kind === "word" && this.parentheses === 0) this.addWord(token.text.toLowerCase());
    this.last = token;
  }

  text(): string {
    return this.filled + this.source.slice(this.copiedTo, this.last?.end);
  }

  private addWord(word: string): void {
    const previous = this.last?.text.toLowerCase();
    if (this.head.length < 32) this.head += `${word} `;
    if (word === "stdin" && previous === "from" && this.head.startsWith("copy ")) this.readsStdin = true;
    // A routine's BEGIN ATOMIC body holds semicolons, and CASE also closes with END.
    if (word === "atomic" && previous === "begin" && ROUTINE.test(this.head)) this.blocks++;
    else if (this.blocks === 0 || previous === "." || previous === "as") return;
    else if (word === "case") this.blocks++;
    else if (word === "end") this.blocks--;
  }

  private fillVariable({ kind, text, start, end }: Token): void {
    const value = this.variables.get(kind === "word" ? text : text.slice(1, -1));
    if (value === undefined) return;
    const spelled = kind === "string" ? literal(value) : kind === "quoted" ? ident(value) : value;
    this.filled += this.source.slice(this.copiedTo, start - 1) + spelled;
    this.copiedTo = end;
  }
}

/** Turns offsets, which must come in ascending order, into places. */
function placeFinder({ text, file, line = 1 }: SqlText): (start: number, text: string) => Statement {
  let lineStart = 0;
  let lineEnd = endOfLine(text, 0);
  return (start, piece) => {
    while (lineEnd < start) {
      line++;
      lineStart = lineEnd + 1;
      lineEnd = endOfLine(text, lineStart);
    }
    return { text: piece, file, line, column: start - lineStart + 1 };
  };
}

function endOfLine(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end < 0 ? text.length : end;
}

function inlineRows(text: string, from: number): { rows: string; end: number } {
  const start = endOfLine(text, from) + 1;
  const terminator = /^\\\.[ \t]*$/gm;
  terminator.lastIndex = start;
  const match = terminator.exec(text);
  return { rows: text.slice(start, match?.index), end: match ? terminator.lastIndex : text.length };
}

function tooDeep(statement: Statement): UserError {
  const details = { cure: "Check its parentheses.", location: locate(statement) };
  return new UserError("model", "This statement is nested more than 1,000 levels deep.", details);
}

function unterminated(statement: Statement): UserError {
  const { text } = statement;
  const what = text.startsWith("/*") ? "comment" : text.startsWith('"') ? "quoted name" : "quoted string";
  return new UserError("model", `This ${what} is never closed.`, { cure: "Close it.", location: locate(statement) });
}
