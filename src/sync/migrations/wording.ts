import type { DataStatement, MigrationFacts } from "../../model/migrations/facts";

/** "a, b and 12 more". */
export function listed(names: readonly string[], most = 3): string {
  const shown = names.length > most + 1 ? [...names.slice(0, most), `${names.length - most} more`] : names;
  return new Intl.ListFormat("en-GB").format(shown);
}

/** " (lines 3 and 7)". A recording has none. */
export function linesOf(statements: readonly DataStatement[], { recording }: MigrationFacts): string {
  const lines = [...new Set(statements.map(({ line }) => String(line)))];
  return recording ? "" : ` (${lines.length > 1 ? "lines" : "line"} ${listed(lines)})`;
}
