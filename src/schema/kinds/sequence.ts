import { IS_USER_RELATION, relationIdentity } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Statements } from "../kind";
import { words } from "../syntax";
import type { Counter } from "../tables";

export interface Sequence extends BaseObject<"sequence">, Counter {}

/** The attributes of `Counter`, from `pg_sequence` and `pg_class c`. */
export const COUNTER_COLUMNS = `seqtypid::regtype::text AS type, seqstart::text AS start, seqincrement::text AS increment,
  seqmin::text AS min, seqmax::text AS max, seqcache::text AS cache, seqcycle AS cycle, c.relpersistence = 'u' AS unlogged`;

export function counterOptions(c: Counter): string {
  const bounds = `MINVALUE ${c.min} MAXVALUE ${c.max}`;
  return `START WITH ${c.start} INCREMENT BY ${c.increment} ${bounds} CACHE ${c.cache} ${c.cycle ? "CYCLE" : "NO CYCLE"}`;
}

/** Whether the position may lie outside the new bounds, which PostgreSQL refuses. */
export function narrows(after: Counter, before: Counter): boolean {
  return BigInt(after.min) > BigInt(before.min) || BigInt(after.max) < BigInt(before.max);
}

export function alterCounter(name: string, after: Counter, before: Counter): Statements {
  return [words(`ALTER SEQUENCE ${name} AS ${after.type}`, counterOptions(after), narrows(after, before) && "RESTART")];
}

/** One ALTER sets all of these. */
export function counterRules<Rule>(alter: Rule): Record<Exclude<keyof Counter, "type" | "unlogged">, Rule> {
  return { start: alter, increment: alter, min: alter, max: alter, cache: alter, cycle: alter };
}

export function setPersistence(name: string, counter: Counter): string {
  return `ALTER SEQUENCE ${name} SET ${counter.unlogged ? "UNLOGGED" : "LOGGED"}`;
}

const alter = (after: Sequence, before: Sequence): Statements => alterCounter(after.name, after, before);

export const sequence: Kind<Sequence> = defineKind<Sequence>({
  kind: "sequence",
  query: () => `
    SELECT ${relationIdentity("s")}, ${COUNTER_COLUMNS}
    FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
    WHERE ${IS_USER_RELATION}
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'i')`,
  reference: (s) => `SEQUENCE ${s.name}`,
  privilege: (s, privilege) => `${privilege} ON SEQUENCE ${s.name}`,
  create: (s) => [words("CREATE", s.unlogged && "UNLOGGED", `SEQUENCE ${s.name} AS ${s.type}`, counterOptions(s))],
  attributes: {
    type: alter,
    ...counterRules(alter),
    unlogged: (s) => [setPersistence(s.name, s)],
  },
});
