import { ident, literal } from "../postgres/quote";
import type { PhasedStatement, Statements } from "./kind";
import type { Options } from "./object";

/** Joins the parts of a statement that are there. */
export function words(...parts: readonly (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(" ");
}

export const late = (sql: string): PhasedStatement => ({ sql, phase: "late" });
export const untie = (sql: string): PhasedStatement => ({ sql, phase: "untie" });
export const release = (sql: string): PhasedStatement => ({ sql, phase: "release" });

function optionMap(options: Options): Map<string, string> {
  return new Map(
    options?.map((option) => {
      const at = option.indexOf("=");
      return [option.slice(0, at), option.slice(at + 1)];
    }),
  );
}

function assignments(options: Options): string {
  return [...optionMap(options)].map(([name, value]) => `${name} = ${literal(value)}`).join(", ");
}

export function withOptions(options: Options): string | null {
  return options?.length ? `WITH (${assignments(options)})` : null;
}

/** SET moves an option to the end of the stored list, so setting them all gives the model's order. */
export function alterOptions(alter: string, before: Options, after: Options): Statements {
  const kept = optionMap(after);
  const removed = [...optionMap(before).keys()].filter((name) => !kept.has(name));
  return [
    removed.length > 0 && `${alter} RESET (${removed.join(", ")})`,
    kept.size > 0 && `${alter} SET (${assignments(after)})`,
  ];
}

/** The OPTIONS clause of the foreign data statements that turns `before` into `after`. */
export function foreignOptions(after: Options, before: Options = null): string | null {
  const old = optionMap(before);
  const wanted = optionMap(after);
  const items = [
    ...[...old.keys()].filter((name) => !wanted.has(name)).map((name) => `DROP ${ident(name)}`),
    ...[...wanted].map(([name, value]) => words(old.has(name) && "SET", ident(name), literal(value))),
  ];
  return items.length > 0 ? `OPTIONS (${items.join(", ")})` : null;
}

/** When a trigger or a rule fires, as the catalogs store it. */
export type Firing = "O" | "D" | "R" | "A";
export const FIRING: Readonly<Record<Firing, string>> = {
  O: "ENABLE",
  D: "DISABLE",
  R: "ENABLE REPLICA",
  A: "ENABLE ALWAYS",
};
