import { identify, IS_USER_RELATION, partName, qualifiedName, relationAddress } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";

/** OWNED BY. Apart from the sequence, which has to exist before the column whose default uses it. */
export interface SequenceOwner extends BaseObject<"sequence-owner"> {
  readonly column: string;
}

export const sequenceOwner: Kind<SequenceOwner> = defineKind<SequenceOwner>({
  kind: "sequence-owner",
  noun: "owning column of sequence",
  isSetting: true,
  query: () => `
    SELECT ${identify({
      name: qualifiedName("c.relnamespace", "c.relname"),
      parent: relationAddress("c.oid"),
      uses: `ARRAY[${relationAddress("attrelid", "attnum")}]`,
    })}, ${partName("attrelid", "attname")} AS column
    FROM pg_class c
      JOIN pg_depend ON classid = c.tableoid AND objid = c.oid AND refclassid = c.tableoid AND deptype = 'a'
      JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
    WHERE c.relkind = 'S' AND ${IS_USER_RELATION}`,
  create: (o) => [`ALTER SEQUENCE ${o.name} OWNED BY ${o.column}`],
  drop: (o) => [`ALTER SEQUENCE ${o.name} OWNED BY NONE`],
  attributes: { column: "rebuild" },
});
