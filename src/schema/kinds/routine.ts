import { address, identify, isUsers } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind, type Rebuild, type Statements } from "../kind";
import { respell } from "../respell";

export interface Routine<K extends "function" | "procedure"> extends BaseObject<K> {
  /** The whole CREATE OR REPLACE statement. */
  readonly definition: string;
  /** The parameters with their names and modes, and the result. */
  readonly signature: string;
  readonly defaults: number;
  /** The body where it is stored as text, which `pg_depend` knows nothing of. */
  readonly source: string | null;
}

/** `identify` for a row `p` of `pg_proc`. */
export const ROUTINE_IDENTITY = identify({
  address: address("pg_proc", "p.oid"),
  name: "p.oid::regprocedure::text",
  owner: "p.proowner",
  acl: ["p.proacl", "f"],
});

function routine<K extends "function" | "procedure">(kind: K, codes: string): Kind<Routine<K>> {
  const keyword = kind.toUpperCase();
  const define = (r: Routine<K>): Statements => [r.source === null ? respell(r.definition) : r.definition];
  return defineKind<Routine<K>>({
    kind,
    query: () => `
      SELECT ${ROUTINE_IDENTITY}, rtrim(pg_get_functiondef(p.oid), E'\\n') AS definition,
        concat_ws(' ', prokind, pg_get_function_identity_arguments(p.oid), pg_get_function_result(p.oid)) AS signature,
        pronargdefaults AS defaults, CASE WHEN prosqlbody IS NULL THEN prosrc END AS source
      FROM pg_proc p WHERE prokind IN (${codes}) AND ${isUsers("p.oid", "pronamespace")}`,
    reference: (r) => `${keyword} ${r.name}`,
    privilege: (r, privilege) => `${privilege} ON ${keyword} ${r.name}`,
    create: define,
    // Indexes and generated columns store what the old body returned.
    disturbs: (after, before, dependent) =>
      after.definition !== before.definition && ["index", "column"].includes(dependent.kind),
    attributes: {
      signature: "rebuild",
      // OR REPLACE can add a parameter's default, and cannot remove one.
      defaults: (after, before): Statements | Rebuild => (after.defaults < before.defaults ? "rebuild" : []),
      definition: define,
      source: "uncompared",
    },
  });
}

export const sqlFunction: Kind<Routine<"function">> = routine("function", "'f', 'w'");
export const procedure: Kind<Routine<"procedure">> = routine("procedure", "'p'");
