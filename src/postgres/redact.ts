import { withSecretsMasked } from "../secrets";

/** SQL as it may be shown: a user mapping's options, and another session's ALTER ROLE, can hold a password. */
export function withoutPasswords(sql: string): string {
  return withSecretsMasked(sql).replace(/(\b\w*password"?\s+)E?'(?:[^']|'')*'?/gi, "$1'********'");
}
