import type { Node } from "libpg-query";
import type { SourceLocation } from "../../protocol/problem";

/** SQL text and where it starts. */
export interface SqlText {
  readonly text: string;
  /** Absolute. */
  readonly file: string;
  /** The line of `file` on which `text` starts; 1 if absent. */
  readonly line?: number;
}

/** One statement, without its semicolon and the comments before it. */
export interface Statement extends SqlText {
  readonly line: number;
  readonly column: number;
  /** Absent where the bundled parser does not know the syntax, which the server still may. */
  readonly tree?: Node;
  /** This is the INSERT that stands for a `COPY ... FROM stdin` and its rows. */
  readonly copied?: boolean;
}

/** Screened statements: none of them reaches outside its database, as far as its text shows. */
export interface Script {
  readonly statements: readonly Statement[];
  /** What was skipped, a sentence each. */
  readonly notes: readonly string[];
  /** The files that were read, includes too. */
  readonly files: readonly string[];
}

/** The place of the UTF-16 `offset` in a statement's text. */
export function locate({ text, file, line, column }: Statement, offset = 0): SourceLocation {
  const lines = text.slice(0, offset).split("\n");
  const last = lines.at(-1) ?? "";
  return { file, line: line + lines.length - 1, column: last.length + (lines.length > 1 ? 1 : column) };
}

/** PostgreSQL counts an error's position in characters from 1; JavaScript counts UTF-16 units from 0. */
export function offsetOfPosition(text: string, position: number): number {
  return Array.from(text)
    .slice(0, position - 1)
    .join("").length;
}
