// What migrations have in common, by what they make and by their data statements.
import type { Summary } from "../../model/migrations/facts";
import type { ObjectName } from "../../model/migrations/object-names";
import { creationsOf } from "../creations";
import type { Applied } from "./inputs";

export const madeBy = ({ summary }: Applied): readonly ObjectName[] => (summary ? creationsOf(summary) : []);

/** The data statements, whichever migration they are in and however often it has each. */
export const statementsOf = ({ data }: Summary): string[] => data.map(({ digest }) => digest.replace(/\.\d+$/, ""));

export const statementsOfAll = (all: readonly Applied[]): string[] =>
  all.flatMap(({ summary }) => (summary ? statementsOf(summary) : []));

/** Whether `all` has each of `some`, at least as often. */
export function isAmong(some: readonly string[], all: readonly string[]): boolean {
  const count = (list: readonly string[], item: string): number => list.filter((each) => each === item).length;
  return some.every((item) => count(some, item) <= count(all, item));
}

/** Of a program that reads rows, a recording has only the query. Another program may send the same. */
export const writesKnownRows = ({ data }: Summary): boolean => data.some(({ writes }) => writes !== undefined);

export function isFoldedInto({ summary }: Applied, migration: Summary): boolean {
  return !!summary && writesKnownRows(summary) && isAmong(statementsOf(summary), statementsOf(migration));
}
