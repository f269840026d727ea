/** "1 change", "1,204 changes". */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Statements as they would stand in a file. */
export function scriptOf(statements: readonly string[]): string {
  return statements.map((statement) => statement.replace(/;?\s*$/, ";")).join("\n");
}
