import type { Problem } from "./problem";
import type { OtherWorktree, ShelfItem } from "./review";

/** "1 change", "1,204 changes". */
export function counted(count: number, noun: string): string {
  return `${withCommas(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export const ONE_OF = { rows: "row", values: "value" } as const;

export function amountOf({ kind, rows }: ShelfItem): string {
  return kind === "sequence" ? "position" : counted(rows, kind === "rows" ? "row" : "value");
}

/** Statements as they would stand in a file. */
export function scriptOf(statements: readonly string[]): string {
  return statements.map((statement) => statement.replace(/;?\s*$/, ";")).join("\n");
}

/** Not `toLocaleString`, whose first call takes longer than all the rest of the output. */
export function withCommas(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** A name as people say it: without the schema, where that is `public`. */
export function shortName(name: string): string {
  return name.replace(/^public\./, "");
}

/** A problem and its cure on one line. A message may end in the server's own words, which have no full stop. */
export function inOneLine({ message, cure = "" }: Pick<Problem, "message" | "cure">): string {
  return `${message.replace(/[^.!?]$/, "$&.")} ${cure}`.trim();
}

export function worktreeWarning({ path, branch, isOtherRepository }: OtherWorktree): string {
  if (isOtherRepository)
    return `Another repository, at ${path}, was synced to the same database, and would lose what it has put there.`;
  return `The worktree ${path}${branch === null ? "" : ` on ${branch}`} uses the same database, and would lose what its branch has put there.`;
}

export const FORK_HINT = '"lockstep fork" gives this worktree a database of its own.';

export const DISMISS_HINT = 'Once you have seen to that, run "Lockstep: Dismiss what could not be taken back".';
