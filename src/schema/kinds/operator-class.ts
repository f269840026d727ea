import { address, identify, isUsers, qualifiedName, usersRowsOf } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { operatorMembers } from "./operator-family";

export interface OperatorClass extends BaseObject<"operator-class"> {
  /** The CREATE statement up to its list of members. */
  readonly head: string;
  readonly storage: string;
  readonly members: readonly string[];
}

const NAME = qualifiedName("opcnamespace", "opcname");

export const operatorClass: Kind<OperatorClass> = defineKind<OperatorClass>({
  kind: "operator-class",
  sign: usersRowsOf("pg_opclass"),
  query: () => `
    SELECT ${identify({
      address: address("pg_opclass", "k.oid"),
      name: `concat(${NAME}, ' USING ', quote_ident(amname))`,
      owner: "opcowner",
    })}, concat_ws(' ', 'CREATE OPERATOR CLASS', ${NAME}, CASE WHEN opcdefault THEN 'DEFAULT' END, 'FOR TYPE',
                   opcintype::regtype, 'USING', quote_ident(amname), 'FAMILY', ${qualifiedName("f.opfnamespace", "f.opfname")}) AS head,
      coalesce(nullif(opckeytype, 0), opcintype)::regtype::text AS storage, ${operatorMembers("k")}
    FROM pg_opclass k JOIN pg_am am ON am.oid = opcmethod JOIN pg_opfamily f ON f.oid = opcfamily
    WHERE ${isUsers("k.oid", "opcnamespace")}`,
  reference: (k) => `OPERATOR CLASS ${k.name}`,
  create: (k) => [`${k.head} AS ${[...k.members, `STORAGE ${k.storage}`].join(", ")}`],
  attributes: { head: "rebuild", storage: "rebuild", members: "rebuild" },
});
