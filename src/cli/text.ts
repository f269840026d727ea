import { quote } from "shell-quote";

export type Style = "bold" | "dim" | "red" | "green" | "yellow" | "cyan";

/** Colour travels beside the text and never in it, so that all text can be made harmless when it is written. */
export type Span = string | { readonly style: Style; readonly text: string };
export type Line = Span | readonly Span[];

/** Control characters, and those that reorder or break the text around them. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;

export function styled(style: Style, text: string): Span {
  return { style, text };
}

/** Spells out, as JSON would, each character that a terminal could act on, but for those in `kept`. */
export function harmless(text: string, kept = ""): string {
  return text.replace(UNSAFE, (character) => {
    if (kept.includes(character)) return character;
    if (character === "\n" || character === "\t") return JSON.stringify(character).slice(1, -1);
    return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** One argument of a command that the user may paste into a shell. */
export function shellWord(text: string): string {
  if (/^[\w.:=/-]+$/.test(text)) return text;
  return process.platform === "win32" ? `"${text.replaceAll('"', '""')}"` : quote([text]);
}

/** Aligns the cells in columns under a heading. */
export function table(heading: readonly string[], rows: readonly (readonly string[])[], indent: string): Line[] {
  const cells = [heading, ...rows].map((row) => row.map((cell) => harmless(cell)));
  const widths = heading.map((_, column) => cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  const lines = cells.map(
    (row) =>
      indent +
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
  );
  return lines.map((line, index) => (index === 0 ? styled("dim", line) : line));
}

/** A timestamp as year, month, day and time, in this machine's zone. */
export function localTime(timestamp: string): string {
  const time = new Date(timestamp);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, 16).replace("T", " ");
}

export function sizeOf(bytes: number): string {
  const units = ["B", "kB", "MB", "GB", "TB"];
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1);
  return `${Number((bytes / 1000 ** power).toFixed(1))} ${units[power]}`;
}
