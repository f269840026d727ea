// What the kinds of table constraint share.
import { address, identify, IS_USER_RELATION, partName, relationAddress } from "../catalog-sql";
import { respell } from "../respell";

export interface TableConstraint {
  readonly table: string;
  readonly constraint: string;
  readonly definition: string;
}

/** The quoted names of the columns `numbers` of `relation`. */
export function columnNames(relation: string, numbers: string): string {
  return `ARRAY(SELECT quote_ident(attname) FROM unnest(${numbers}) WITH ORDINALITY u(number, place)
    JOIN pg_attribute ON attrelid = ${relation} AND attnum = number ORDER BY place)`;
}

interface ConstraintQuery {
  readonly where: string;
  readonly columns: string;
  readonly inheritedFrom?: string;
  readonly uses?: string;
  readonly join?: string;
}

/** A query over `pg_constraint k` and its `pg_class c`. */
export function constraintQuery({ where, columns, join = "", ...links }: ConstraintQuery): string {
  return `
    SELECT ${identify({
      address: address("pg_constraint", "k.oid"),
      name: partName("k.conrelid", "k.conname"),
      parent: relationAddress("k.conrelid"),
      ...links,
    })}, k.conrelid::regclass::text AS table, quote_ident(k.conname) AS constraint,
      regexp_replace(pg_get_constraintdef(k.oid), ' NOT VALID$', '') AS definition, ${columns}
    FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid ${join}
    WHERE ${where} AND ${IS_USER_RELATION}`;
}

export const constraintReference = (k: TableConstraint): string => `CONSTRAINT ${k.constraint} ON ${k.table}`;
export const dropConstraint = (k: TableConstraint): string => `ALTER TABLE ${k.table} DROP CONSTRAINT ${k.constraint}`;
export const validateConstraint = (k: TableConstraint): string =>
  `ALTER TABLE ${k.table} VALIDATE CONSTRAINT ${k.constraint}`;
export const addConstraint = (k: TableConstraint): string =>
  `ALTER TABLE ${k.table} ADD CONSTRAINT ${k.constraint} ${respell(k.definition)}`;
