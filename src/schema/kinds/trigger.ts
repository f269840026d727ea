import { address, identify, IS_USER_RELATION, partName, relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { FIRING, late, release, type Firing } from "../syntax";

export interface Trigger extends BaseObject<"trigger"> {
  readonly table: string;
  readonly trigger: string;
  readonly definition: string;
  readonly firing: Firing;
  /** A partition's copy of its parent's trigger. It is read only where it fires otherwise than the original. */
  readonly copyFiring: Firing | null;
}

const setFiring = (t: Trigger, firing: Firing): string =>
  `ALTER TABLE ${t.table} ${FIRING[firing]} TRIGGER ${t.trigger}`;

export const trigger: Kind<Trigger> = defineKind<Trigger>({
  kind: "trigger",
  query: () => `
    SELECT ${identify({
      address: address("pg_trigger", "g.oid"),
      name: partName("g.tgrelid", "g.tgname"),
      parent: relationAddress("g.tgrelid"),
      uses: `ARRAY[${address("pg_trigger", "original.oid")}]`,
    })}, g.tgrelid::regclass::text AS table, quote_ident(g.tgname) AS trigger, pg_get_triggerdef(g.oid) AS definition,
      g.tgenabled AS firing, original.tgenabled AS "copyFiring"
    FROM pg_trigger g JOIN pg_class c ON c.oid = g.tgrelid LEFT JOIN pg_trigger original ON original.oid = g.tgparentid
    WHERE ${IS_USER_RELATION} AND CASE WHEN original.oid IS NULL THEN NOT g.tgisinternal
      ELSE g.tgenabled <> original.tgenabled AND g.tgname !~ '^RI_ConstraintTrigger' END`,
  reference: (t) => `TRIGGER ${t.trigger} ON ${t.table}`,
  create: (t) =>
    t.copyFiring ? [late(setFiring(t, t.firing))] : [respell(t.definition), t.firing !== "O" && setFiring(t, t.firing)],
  drop: (t) => [t.copyFiring ? release(setFiring(t, t.copyFiring)) : `DROP TRIGGER ${t.trigger} ON ${t.table}`],
  attributes: {
    table: "uncompared",
    trigger: "uncompared",
    definition: "rebuild",
    firing: (t) => [setFiring(t, t.firing)],
    copyFiring: "rebuild",
  },
});
