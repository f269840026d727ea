import type { Change } from "../plan/changes";
import { renameStatements } from "../plan/renames";
import { shortName } from "../plan/wording";
import { ident, nameParts } from "../postgres/quote";
import type { Rename, DescribedChange } from "../protocol/review";

export const renameId = (rename: Rename): string => `rename:${rename.from}`;

/** `cause` is the change of the migration that makes the rename, if one does. */
export function renameChange(rename: Rename, changes: readonly Change[], cause?: string): DescribedChange {
  const from = shortName(rename.from);
  const to = shortName(rename.to);
  const schema = `schema:${ident(nameParts(rename.to)[0] ?? "")}`;
  const needed = changes.filter(
    ({ id, action, object }) => object.name === rename.to || (id === schema && action === "create"),
  );
  return {
    id: renameId(rename),
    action: "rename",
    kind: rename.kind,
    object: rename.from,
    group: shortName(nameParts(rename.from).slice(0, 2).map(ident).join(".")),
    title: `Rename ${rename.kind} ${from} to ${to}`,
    risk: "safe",
    needs: [...needed.map(({ id }) => id), ...(cause ? [cause] : [])],
    optional: false,
    before: from,
    after: to,
    sql: renameStatements(rename),
    effects: [],
    warnings: [],
  };
}
