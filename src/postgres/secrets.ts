// Lockstep's copy of what a migration wrote into rows has stand-ins for secrets. Those rows never leave the server.
import { knownSecrets, secretsInRows } from "../secrets";
import { literal } from "./quote";

function replaced(sql: string, from: string, to: string): string {
  return `pg_catalog.replace((${sql}) COLLATE "default", ${literal(from)}, ${literal(to)})`;
}

/** `cell` is SQL for a text, and so is the result. */
export function concealedCell(cell: string): string {
  return secretsInRows().reduce((sql, [standIn, value]) => replaced(sql, value, standIn), cell);
}

export function revealedCell(cell: string): string {
  return [...knownSecrets()].reduce((sql, [standIn, { value }]) => replaced(sql, standIn, value), cell);
}
