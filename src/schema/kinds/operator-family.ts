import { address, identify, isUsers, qualifiedName, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

export interface OperatorFamily extends BaseObject<"operator-family"> {
  /** The operators and functions that belong to the family, and to none of its classes. */
  readonly members: readonly string[];
}

/** The columns `members` and `uses` for the operators and functions that depend on the row `owner`. */
export function operatorMembers(owner: string): string {
  const belonging = (catalog: string): string =>
    `FROM ${catalog} m JOIN pg_depend d ON d.classid = m.tableoid AND d.objid = m.oid
     WHERE d.refclassid = ${owner}.tableoid AND d.refobjid = ${owner}.oid AND d.deptype IN ('a', 'i')`;
  return `ARRAY(
      SELECT concat('OPERATOR ', amopstrategy, ' ', amopopr::regoperator, (
        SELECT ' FOR ORDER BY ' || ${qualifiedName("s.opfnamespace", "s.opfname")} FROM pg_opfamily s WHERE s.oid = amopsortfamily))
        COLLATE "C"
      ${belonging("pg_amop")}
      UNION ALL SELECT format('FUNCTION %s (%s, %s) %s', amprocnum, amproclefttype::regtype, amprocrighttype::regtype,
                              amproc::regprocedure)
      ${belonging("pg_amproc")} ORDER BY 1) AS members,
    ARRAY(SELECT ${address("pg_operator", "amopopr")} ${belonging("pg_amop")}
          UNION ALL SELECT ${address("pg_proc", "amproc::oid")} ${belonging("pg_amproc")}) AS uses`;
}

export const operatorFamily: Kind<OperatorFamily> = defineKind<OperatorFamily>({
  kind: "operator-family",
  sign: usersRowsOf("pg_opfamily"),
  query: () => `
    SELECT ${identify({
      address: address("pg_opfamily", "f.oid"),
      name: `concat(${qualifiedName("f.opfnamespace", "f.opfname")}, ' USING ', quote_ident(amname))`,
      owner: "f.opfowner",
    })}, ${operatorMembers("f")}
    FROM pg_opfamily f JOIN pg_am am ON am.oid = f.opfmethod WHERE ${isUsers("f.oid", "f.opfnamespace")}`,
  reference: (f) => `OPERATOR FAMILY ${f.name}`,
  create: (f) => [
    `CREATE OPERATOR FAMILY ${f.name}`,
    f.members.length > 0 && `ALTER OPERATOR FAMILY ${f.name} ADD ${f.members.join(", ")}`,
  ],
  attributes: { members: "rebuild" },
});
