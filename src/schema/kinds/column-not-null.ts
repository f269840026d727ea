import type { PlanView, Statements } from "../kind";
import { late, words } from "../syntax";
import { isColumn, type Column } from "../tables";

/** Joins the constraint `nn` to `pg_attribute a` and `pg_class c`, and gives the two attributes that come from it. */
export function notNullSql(version: number): { join: string; columns: string } {
  if (version < 18) return { join: "", columns: `NULL AS "notNullName", NULL AS "notNullConstraint"` };
  return {
    join: "LEFT JOIN pg_constraint nn ON nn.contype = 'n' AND nn.conrelid = a.attrelid AND nn.conkey[1] = a.attnum",
    columns: `quote_ident(nn.conname) AS "notNullName",
      CASE WHEN nn.coninhcount = 0 AND (nn.conname::text <> concat(c.relname, '_', a.attname, '_not_null')
                                        OR NOT nn.convalidated OR nn.connoinherit)
        THEN json_build_object('name', quote_ident(nn.conname), 'valid', nn.convalidated, 'noInherit', nn.connoinherit)
      END AS "notNullConstraint"`,
  };
}

const alterColumn = (c: Column): string => `ALTER TABLE ${c.table} ALTER COLUMN ${c.column}`;

export function addNotNull(c: Column, plan: PlanView): Statements {
  const constraint = c.notNullConstraint;
  const sql = constraint
    ? words(
        `ALTER TABLE ${c.table} ADD CONSTRAINT ${constraint.name} NOT NULL ${c.column}`,
        !constraint.valid && "NOT VALID",
        constraint.noInherit && "NO INHERIT",
      )
    : `${alterColumn(c)} SET NOT NULL`;
  return [constraint?.valid === false || plan.awaitsValues(c.id) ? late(sql) : sql];
}

export function alterNotNull(after: Column, before: Column, plan: PlanView): Statements {
  if (!before.notNull) return addNotNull(after, plan);
  const isPlain = ({ notNullConstraint: k }: Column): boolean => !k || (k.valid && !k.noInherit);
  if (after.notNull && isPlain(after) && isPlain(before)) {
    // Before version 18 they have no name, and an undo record may be from the other side of an upgrade.
    const renames = before.notNullName && after.notNullName && before.notNullName !== after.notNullName;
    return [renames && `ALTER TABLE ${after.table} RENAME CONSTRAINT ${before.notNullName} TO ${after.notNullName}`];
  }
  return [`${alterColumn(after)} DROP NOT NULL`, ...stillRequired(after, plan)];
}

/** DROP NOT NULL reaches every child table, also those that are to keep it. */
function stillRequired(c: Column, plan: PlanView): Statements {
  if (c.notNull) return addNotNull(c, plan);
  return plan.target
    .heirsOf(c.id)
    .flatMap((heir) =>
      isColumn(heir) && plan.followsParentTable(heir) && !plan.isCreated(heir.id) ? stillRequired(heir, plan) : [],
    );
}
