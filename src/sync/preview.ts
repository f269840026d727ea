// What the changes would do to the data. It runs in a read-only transaction.
import { revertId } from "../migrate/ids";
import type { Change } from "../plan/changes";
import type { Actions } from "../plan/actions";
import { shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import type { Conflict, DataEffect } from "../protocol/review";
import { PARTICIPLES } from "../protocol/summary";
import { counted, ONE_OF } from "../protocol/wording";
import { claimOf, placeOf } from "../shelf/claims";
import { isBlank, objectOf } from "../shelf/entry";
import { doomedTables } from "../shelf/extension-rows";
import { countAll, effectOf, prospectsOf, type Prospect } from "../shelf/forecast";
import type { Report } from "../shelf/job";
import { columnsToFill, conflictOver, countOfMissing, type LostColumn } from "../shelf/lost-values";
import { RejectedRows, newRulesOf, withDependentTables } from "../shelf/rejected-rows";
import { columnsOf, rootOf, treeOf } from "../shelf/tables";
import { typesBelow } from "../shelf/value-type";
import type { Comparison } from "./comparison";
import type { Context } from "../project/database";
import { formerColumnsOf } from "./former-columns";
import { dryRun, tablesToTry } from "./dry-run";
import { restoreEffect } from "./restores";

export interface Preview {
  /** By the id of a change of the schema, or of a restore. */
  readonly effects: ReadonlyMap<string, readonly Foreseen[]>;
  readonly conflicts: readonly Conflict[];
  /** Why the counts are estimates, if they are. */
  readonly obstacle?: string;
}

/** An effect, with the table or the column that it is on. */
export interface Foreseen extends DataEffect {
  readonly table: string;
  readonly object: string;
}

export interface Chosen {
  readonly selected: ReadonlySet<string>;
  /** Those of the selected changes alone. */
  readonly actions: Actions;
  readonly fills: Readonly<Record<string, string>>;
}

/** The tables whose forced row security would hide rows that a preview counts. */
export function forcedTables({ schema: { actions }, shelved }: Comparison): string[] {
  const { live, target } = actions;
  if (!live.ofKind("table").some((table) => table.forceRowSecurity)) return [];
  const changed = [...actions.all.keys()].flatMap((id) => {
    const object = live.get(id) ?? target.get(id);
    return object && "table" in object ? object.table : object?.kind === "table" ? object.name : [];
  });
  const shelf = shelved.shelf.entries.flatMap((entry) =>
    entry.kind !== "sequence" && claimOf(entry, live, target, shelved.shelf) !== "stays" ? entry.table : [],
  );
  const reached = new Set([...changed, ...shelf, ...withDependentTables([...changed, ...shelf], actions)]);
  for (const table of reached)
    for (const key of target.partsOfKind(`table:${table}`, "foreign-key"))
      for (const parent of treeOf(key.references, live)) reached.add(parent);
  return [...reached].filter((table) => live.find("table", table)?.forceRowSecurity);
}

export async function previewOf(context: Context, comparison: Comparison, chosen: Chosen): Promise<Preview> {
  const { session } = context;
  const lost: Conflict[] = [];
  for (const each of await lostColumnsOf(context, comparison, chosen)) {
    // What the role cannot count is left to the apply.
    const { result } = await attempt(session, () =>
      session.row<{ rows: number }>(countOfMissing(each.column, chosen.actions.live)),
    );
    if (result?.rows) lost.push(conflictOver(each, result.rows));
  }
  const preview = await previewOfRows(context, comparison, chosen, new Set(lost.map(({ lostColumn }) => lostColumn)));
  const unfilled = lost.filter(({ lostColumn = "" }) => !(lostColumn in chosen.fills));
  return { ...preview, conflicts: [...unfilled, ...preview.conflicts] };
}

/** With those that the user has a fill for. What only running or taking back a migration can show is left to the apply. */
async function lostColumnsOf(
  context: Context,
  comparison: Comparison,
  { selected, actions }: Chosen,
): Promise<LostColumn[]> {
  const { sides, causes, others, shelved } = comparison;
  const candidates = columnsToFill(actions, shelved.shelf, {});
  if (candidates.length === 0) return [];
  const { inModel, inBase, inUnrecordedTables } = await formerColumnsOf(context, comparison);
  const unrecorded = inUnrecordedTables();
  const { takeBack = [] } = sides.migrations?.todo ?? {};
  const migrating = others.filter(({ id, kind }) => kind === "migration" && selected.has(id));
  // A journal, a snapshot or a down section may bring the values back.
  const withoutRecall = takeBack
    .flatMap(({ name, journal }) => (journal || sides.migrations?.recalls.has(name) ? [] : revertId(name)))
    .filter((id) => migrating.some((change) => change.id === id && change.sql.length === 0));
  return candidates.flatMap((column) => {
    const own = unrecorded.find((lost) => lost.column.id === column.id);
    if (own) return own;
    const migration = causes.get(column.id);
    const isForeseeable =
      migration === undefined
        ? migrating.every(({ id }) => withoutRecall.includes(id))
        : withoutRecall.includes(migration);
    const causeOf = migration === undefined ? inModel : inBase;
    const cause = isForeseeable ? causeOf(column, actions.live, actions.target) : undefined;
    return cause === undefined ? [] : { column, cause };
  });
}

/** `lost` are the qualified columns whose values cannot be found. */
async function previewOfRows(
  context: Context,
  comparison: Comparison,
  chosen: Chosen,
  lost: ReadonlySet<string | undefined>,
): Promise<Preview> {
  const { schema, causes, shelved, others } = comparison;
  const { selected, actions, fills } = chosen;
  const effects = await byReading(context, comparison, lost);
  const migrated = schema.changes.filter(({ id }) => causes.has(id)).flatMap(({ members }) => members);
  const rejected = new RejectedRows(context.session, actions);
  // A migration may well repair the rows before it adds its constraint.
  await rejected.findRefusedBy(newRulesOf(actions).filter((rule) => !migrated.some(({ id }) => id === rule.id)));
  const conflicts = await rejected.conflicts();
  if (others.some(({ id, kind }) => kind === "migration" && selected.has(id))) return { effects, conflicts };

  const restore = new Set(shelved.restores.flatMap(({ id, entries }) => (selected.has(id) ? entries : [])));
  const plan = { actions, shelf: shelved.shelf, restore, fills };
  const tables = tablesToTry(plan);
  // Where rows are set aside and nothing else happens to data, reading has told it all.
  const isPlain = tables.length === 0 && rejected.isComplete && [...effects.keys()].every((id) => !selected.has(id));
  const losing = isPlain ? [] : rejected.groups.map(({ table }) => table);
  const unprobed = rejected.isComplete ? [] : newRulesOf(actions).map(({ table }) => table);
  const tried = await dryRun(context, plan, [...tables, ...losing, ...unprobed]);
  if (!tried) return { effects, conflicts };
  if (tried.obstacle !== undefined) return { effects, conflicts, obstacle: tried.obstacle };
  for (const [id, own] of effects)
    if (selected.has(id))
      effects.set(
        id,
        own.filter(({ table }) => !tried.tables.has(table)),
      );
  for (const tally of tried.report.tallies) {
    const { id, effect } = placed(tally, comparison, selected);
    effects.set(id, [...(effects.get(id) ?? []), effect]);
  }
  return { effects, conflicts: [...tried.report.conflicts, ...tried.report.lost] };
}

async function byReading(
  { session }: Context,
  comparison: Comparison,
  lost: ReadonlySet<string | undefined>,
): Promise<Map<string, Foreseen[]>> {
  const { schema, causes } = comparison;
  const { changes, actions } = schema;
  const doomed = await doomedTables(session, actions);
  const prospectsFor = (change: Change): Prospect[] => [
    // A migration's own SQL says what becomes of the rows.
    ...prospectsOf(change, actions).filter(
      ({ kind, column }) => !causes.has(change.id) || kind !== "fills" || lost.has(column?.name),
    ),
    ...doomed
      .filter(({ extension }) => change.id === `extension:${extension}`)
      .map(
        ({ name, usersRows }) =>
          ({ kind: "shelves", table: name, count: `SELECT count(*) FROM ${usersRows}` }) as const,
      ),
  ];
  const prospects = new Map(changes.map((change) => [change, prospectsFor(change)]));
  const counts = await countAll(session, [...prospects.values()].flat());
  const effects = restoresByChange(comparison);
  for (const [{ id, action }, own] of prospects) {
    const restored = effects.get(id) ?? [];
    const foreseen = own.flatMap((prospect) => {
      const covered = prospect.kind === "fills" && action === "create" ? (restored[0]?.count ?? 0) : 0;
      const count = counts.get(prospect);
      const { table, column } = prospect;
      if (count !== undefined && count <= covered) return [];
      // What a migration has computed is not shelved when it is taken back, and only its journal tells which that is.
      const isLimit = !!causes.get(id)?.startsWith("revert:") && !lost.has(column?.name);
      return { ...effectOf(prospect, count && count - covered, isLimit), table, object: column?.name ?? table };
    });
    if (foreseen.length > 0) effects.set(id, [...foreseen, ...restored]);
  }
  return effects;
}

/** The shelved data that comes back with each change. */
function restoresByChange({
  shelved: { shelf, restores },
  schema: { actions, changes },
}: Comparison): Map<string, Foreseen[]> {
  const changeOf = new Map(
    shelf.entries.length > 0 ? changes.flatMap(({ id, members }) => members.map((member) => [member.id, id])) : [],
  );
  const effects = new Map<string, Foreseen[]>();
  for (const entry of shelf.entries.toSorted((a, b) => a.kind.localeCompare(b.kind))) {
    if (entry.kind === "sequence" || isBlank(entry)) continue;
    const place = entry.kind === "rows" ? `table:${placeOf(entry, actions.target)}` : `column:${objectOf(entry)}`;
    // Originals that come back with their column are already counted in it.
    const follows =
      claimOf(entry, actions.live, actions.target, shelf) === "follows" &&
      (entry.kind !== "originals" || actions.live.has(place));
    const makers = [`extension:${entry.kind === "rows" && entry.extension}`, `table:${entry.table}`, place];
    const id = follows
      ? [...makers, ...neighboursOf(place, actions)].map((own) => changeOf.get(own)).find(Boolean)
      : restores.find(({ entries }) => entries.includes(entry.oid))?.id;
    const effect = {
      ...restoreEffect(entry),
      table: placeOf(entry, actions.target) ?? entry.table,
      object: objectOf(entry),
    };
    if (id) effects.set(id, [...(effects.get(id) ?? []), effect]);
  }
  return effects;
}

/** The objects whose change can make room in a table or a column. */
function neighboursOf(place: string, { live, target }: Actions): string[] {
  return [live, target].flatMap((side) => {
    const object = side.get(place);
    const columns = object?.kind === "table" ? columnsOf(object.name, side) : object ? [object] : [];
    const parts =
      object?.kind === "table"
        ? treeOf(rootOf(object.name, side), side).flatMap((name) => side.partsOf(`table:${name}`))
        : side.dependentsOf(place);
    return [
      ...parts.toSorted((a, b) => Number(a.kind === "column") - Number(b.kind === "column")),
      ...columns.flatMap((column) => typesBelow(column, side)),
    ].map(({ id }) => id);
  });
}

/** The change that a result of the dry run is shown under: that of its object, or else the nearest. */
function placed(
  { kind, count, unit, object, detail }: Report["tallies"][number],
  { schema: { changes, actions }, shelved }: Comparison,
  selected: ReadonlySet<string>,
): { id: string; effect: Foreseen } {
  const place = `${unit === "rows" ? "table" : "column"}:${object}`;
  const column = actions.target.find("column", object) ?? actions.live.find("column", object);
  const table = column?.table ?? object;
  const chosen = changes.filter(({ id }) => selected.has(id));
  const changeOf = (id: string): string | undefined =>
    chosen.find(({ members, inTheWay }) => members.some((member) => member.id === id) || inTheWay.includes(id))?.id;
  const restores = shelved.restores.map(({ id }) => id).filter((id) => selected.has(id));
  const own = (kind === "restores" && restores.find((id) => id === `restore:${object}`)) || changeOf(place);
  const near = [...neighboursOf(place, actions), `table:${table}`, ...neighboursOf(`table:${table}`, actions)];
  const id = own ?? near.map(changeOf).find(Boolean) ?? restores[0] ?? chosen[0]?.id ?? "";
  const amount = `${counted(count, ONE_OF[unit])}${id === place || id === `restore:${object}` ? "" : ` of ${shortName(object)}`}`;
  const text = kind === "restores" ? `restores ${amount}${detail}` : `${amount} will be ${PARTICIPLES[kind]}${detail}`;
  return { id, effect: { kind, count, unit, text, table, object } };
}
