import type { DatabaseError } from "pg";
import { UserError } from "../../errors";
import { namesInError } from "../../postgres/error-names";
import { locate, offsetOfPosition, type Statement } from "../sql/statement";

/** PostgreSQL's refusal of a statement. */
export interface Failure {
  readonly statement: Statement;
  readonly error: DatabaseError;
}

const MISSING_OBJECT = new Set(["42P01", "42703", "42704", "42883", "3F000"]);

export function isMissingObject({ error }: Failure): boolean {
  return MISSING_OBJECT.has(error.code ?? "");
}

export function problemOf({ statement, error }: Failure): UserError {
  const message = error.detail ? `${error.message}. ${error.detail}` : error.message;
  const location = locate(statement, offsetOf(statement, error));
  return new UserError("model", message, { cure: error.hint ?? "Correct the statement.", location, cause: error });
}

function offsetOf({ text, copied }: Statement, error: DatabaseError): number {
  if (copied) return 0;
  if (error.position) return offsetOfPosition(text, Number(error.position));
  const { internalQuery = "", internalPosition = "1" } = error;
  const start = internalQuery ? text.indexOf(internalQuery) : -1;
  if (start >= 0) return start + offsetOfPosition(internalQuery, Number(internalPosition));
  // Many errors have no position, but quote the name at fault.
  const name = namesInError(error)[0]?.at(-1) ?? "";
  return /^\w+$/.test(name) ? Math.max(text.search(new RegExp(`\\b${name}\\b`)), 0) : 0;
}
