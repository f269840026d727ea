import { address, identify, IS_USER_RELATION, partName, relationAddress, roleName, sorted } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { respell } from "../respell";
import { words } from "../syntax";

export interface Policy extends BaseObject<"policy"> {
  readonly table: string;
  readonly policy: string;
  readonly permissive: boolean;
  readonly command: string;
  readonly roles: readonly string[];
  readonly using: string | null;
  readonly check: string | null;
}

const reference = (p: Policy): string => `POLICY ${p.policy} ON ${p.table}`;
const to = (p: Policy): string => `TO ${p.roles.join(", ")}`;
const using = (p: Policy): string | null => p.using && `USING (${respell(p.using)})`;
const check = (p: Policy): string | null => p.check && `WITH CHECK (${respell(p.check)})`;

export const policy: Kind<Policy> = defineKind<Policy>({
  kind: "policy",
  sign: "pg_policy",
  query: () => `
    SELECT ${identify({
      address: address("pg_policy", "p.oid"),
      name: partName("polrelid", "polname"),
      parent: relationAddress("polrelid"),
    })}, polrelid::regclass::text AS table, quote_ident(polname) AS policy, polpermissive AS permissive,
      CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' ELSE 'ALL' END
        AS command,
      ${sorted(`ARRAY(SELECT ${roleName("member")} FROM unnest(polroles) member)`)} AS roles,
      pg_get_expr(polqual, polrelid) AS using, pg_get_expr(polwithcheck, polrelid) AS check
    FROM pg_policy p JOIN pg_class c ON c.oid = polrelid WHERE ${IS_USER_RELATION}`,
  reference,
  create: (p) => [
    words("CREATE", reference(p), !p.permissive && "AS RESTRICTIVE", `FOR ${p.command}`, to(p), using(p), check(p)),
  ],
  attributes: {
    table: "uncompared",
    policy: "uncompared",
    permissive: "rebuild",
    command: "rebuild",
    roles: (p) => [`ALTER ${reference(p)} ${to(p)}`],
    // ALTER POLICY can change a clause but cannot remove one.
    using: (p) => (p.using ? [`ALTER ${reference(p)} ${using(p)}`] : "rebuild"),
    check: (p) => (p.check ? [`ALTER ${reference(p)} ${check(p)}`] : "rebuild"),
  },
});
