// What a migration does to rows, where that can be told from its text without running it.
import type { Statement } from "../sql/statement";
import { bodyOf, findAll } from "../sql/tree";
import { rowEffectsOf } from "./summary";
import { partsOfObjectName } from "./object-names";
import { schemaEffectsOf } from "./schema-effects";

/**
 * A migration that is known to add no rows. For example, `ADD c int DEFAULT 0` has `adds: ["c"]`, and an UPDATE or a
 * RENAME has `changesRows`. Wherever a `Work` is undefined, the migration may do anything.
 */
export interface Work {
  /** It changes or moves values that are there, which comparing two schemas would not do. */
  readonly changesRows: boolean;
  /** The bare names of the tables and columns that it adds, and of those that it drops or gives a new type or default. */
  readonly adds: readonly string[];
  readonly alters: readonly string[];
}

export const NO_WORK: Work = { changesRows: false, adds: [], alters: [] };

export function together(works: readonly (Work | undefined)[]): Work | undefined {
  const known = works.filter((work) => work !== undefined);
  if (known.length < works.length) return undefined;
  return {
    changesRows: known.some(({ changesRows }) => changesRows),
    adds: known.flatMap(({ adds }) => adds),
    alters: known.flatMap(({ alters }) => alters),
  };
}

/**
 * Whether going straight to the schema that `all` lead to leaves the rows as running `work` among them would. It does
 * not if a column is added and then given another default, or dropped and then added again.
 */
export function changesOnlySchema(work: Work | undefined, all: readonly (Work | undefined)[]): boolean {
  if (!work || work.changesRows) return false;
  return !work.alters.some((name) => all.some((other) => other?.adds.includes(name)));
}

export function workOfSql(statements: readonly Statement[]): Work | undefined {
  return together(
    rowEffectsOf(statements).map(({ statement, effect }) => {
      const { tree } = statement;
      const onlyRewrites = bodyOf(tree, "UpdateStmt") ?? bodyOf(tree, "DeleteStmt") ?? bodyOf(tree, "TruncateStmt");
      if (!tree) return undefined;
      if (!effect) return workOfDefinition(statement);
      const addsNoRows = effect.kind === "conversion" || (onlyRewrites && findAll(tree, "InsertStmt").length === 0);
      return addsNoRows ? { ...NO_WORK, changesRows: true } : undefined;
    }),
  );
}

function workOfDefinition(statement: Statement): Work {
  const effects = schemaEffectsOf(statement).filter(({ objectName }) => /^(relation|column|label):/.test(objectName));
  const isOnView = bodyOf(statement.tree, "DropStmt")?.removeType?.match(/VIEW|INDEX/);
  const namesOf = (some: typeof effects): string[] =>
    some.flatMap(({ objectName }) => partsOfObjectName(objectName).slice(-1));
  return {
    changesRows: effects.some(({ does }) => does === "rename"),
    adds: namesOf(effects.filter(({ does }) => does === "create")),
    alters: isOnView ? [] : namesOf(effects.filter(({ does }) => does !== "create")),
  };
}
