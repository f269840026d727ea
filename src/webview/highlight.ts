import { diffArrays } from "diff";

export interface Token {
  readonly text: string;
  readonly kind?: "keyword" | "string" | "number" | "comment";
  /** It is on this side of a comparison only. */
  readonly changed?: boolean;
}

// Only for colour. PostgreSQL prints keywords in capitals and names in lower case, so no list of keywords is needed.
const TOKEN =
  /(?<comment>--[^\n]*)|(?<string>'(?:[^']|'')*')|"(?:[^"]|"")*"|(?<keyword>[A-Z][A-Z_]+\b)|(?<number>\d+(?:\.\d+)?\b)|[\p{L}\p{N}_$]+|\s+|[^]/gu;
const KINDS = ["comment", "string", "keyword", "number"] as const;

/** Past this many differing words a highlight says nothing, and finding them would stall the page. */
const MOST_EDITS = 600;

export function highlight(sql: string): Token[] {
  return [...sql.matchAll(TOKEN)].map(({ 0: text, groups }) => ({ text, kind: KINDS.find((kind) => groups?.[kind]) }));
}

/** Both sides as tokens, with the words that differ marked. */
export function compare(before: string | null, after: string | null): { before?: Token[]; after?: Token[] } {
  const [old, now] = [before, after].map((sql) => (sql === null ? undefined : highlight(sql)));
  if (!old || !now) return { before: old, after: now };
  const parts = diffArrays(old, now, { comparator: (a, b) => a.text === b.text, maxEditLength: MOST_EDITS });
  if (!parts) return { before: old, after: now };
  const side = (other: "added" | "removed"): Token[] =>
    parts
      .filter((part) => !part[other])
      .flatMap(({ value, added, removed }) => value.map((token) => ({ ...token, changed: added || removed })));
  return { before: side("added"), after: side("removed") };
}
