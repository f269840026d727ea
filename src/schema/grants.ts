/** One way in which an object's privileges depart from PostgreSQL's defaults. */
export interface Grant {
  /** A quoted role name, `PUBLIC`, or `OWNER` for whoever owns the object. */
  readonly role: string;
  readonly privilege: string;
  readonly state: "granted" | "grantable" | "revoked";
}

export const OWNER = "OWNER";
export const PUBLIC = "PUBLIC";

export interface GrantTarget {
  readonly owner: string;
  /** The part of GRANT that names the privilege and the object. */
  privilege(name: string): string;
}

const keyOf = ({ role, privilege }: Grant): string => `${privilege} ${role}`;

/** The same grants in one fixed order. Undefined for none. */
export function normalGrants(grants: readonly Grant[]): readonly Grant[] | undefined {
  return grants.length > 0 ? grants.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1)) : undefined;
}

/** The GRANT and REVOKE statements that turn `before` into `after`. */
export function regrant(before: readonly Grant[], after: readonly Grant[], target: GrantTarget): string[] {
  const old = new Map(before.map((grant) => [keyOf(grant), grant]));
  const wanted = new Map(after.map((grant) => [keyOf(grant), grant]));
  return [...new Map([...old, ...wanted])].flatMap(([key, grant]) => {
    const from = old.get(key)?.state;
    // A grant that is absent is back at its default, which is the opposite of how it departed.
    const to = wanted.get(key)?.state ?? (from === "revoked" ? "granted" : "revoked");
    if (from === to) return [];
    const what = target.privilege(grant.privilege);
    const role = grant.role === OWNER ? target.owner : grant.role;
    if (to === "revoked") return `REVOKE ${what} FROM ${role}`;
    if (to === "grantable") return `GRANT ${what} TO ${role} WITH GRANT OPTION`;
    return from === "grantable" ? `REVOKE GRANT OPTION FOR ${what} FROM ${role}` : `GRANT ${what} TO ${role}`;
  });
}
