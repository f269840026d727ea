// What the changes would do to the data. It runs in a read-only transaction.
import type { Change } from "../plan/changes";
import type { Fates } from "../plan/fates";
import { shortName } from "../plan/wording";
import type { Conflict, DataEffect } from "../protocol/review";
import { PARTICIPLES } from "../protocol/summary";
import { counted, ONE_OF } from "../protocol/wording";
import { claimOf, placeOf } from "../shelf/claims";
import { isBlank, objectOf } from "../shelf/entry";
import { doomedTables } from "../shelf/extension-rows";
import { countAll, effectOf, prospectsOf, type Prospect } from "../shelf/forecast";
import type { Report } from "../shelf/job";
import { Misfits, newRulesOf, withDependentTables } from "../shelf/misfits";
import { columnsOf, rootOf, treeOf } from "../shelf/tables";
import { typesBelow } from "../shelf/value-type";
import type { Comparison } from "./compare";
import type { Context } from "./database";
import { rehearse, tablesToTry } from "./rehearsal";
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
  readonly fates: Fates;
  readonly fills: Readonly<Record<string, string>>;
}

/** The tables whose forced row security would hide rows that a preview counts. */
export function forcedTables({ schema: { fates }, shelved }: Comparison): string[] {
  const { live, target } = fates;
  if (!live.ofKind("table").some((table) => table.forceRowSecurity)) return [];
  const changed = [...fates.all.keys()].flatMap((id) => {
    const object = live.get(id) ?? target.get(id);
    return object && "table" in object ? object.table : object?.kind === "table" ? object.name : [];
  });
  const shelf = shelved.shelf.entries.flatMap((entry) =>
    entry.kind !== "sequence" && claimOf(entry, live, target, shelved.shelf) !== "stays" ? entry.table : [],
  );
  const reached = new Set([...changed, ...shelf, ...withDependentTables([...changed, ...shelf], fates)]);
  for (const table of reached)
    for (const key of target.partsOfKind(`table:${table}`, "foreign-key"))
      for (const parent of treeOf(key.references, live)) reached.add(parent);
  return [...reached].filter((table) => live.find("table", table)?.forceRowSecurity);
}

export async function previewOf(context: Context, comparison: Comparison, chosen: Chosen): Promise<Preview> {
  const { schema, causes, shelved, others } = comparison;
  const { selected, fates, fills } = chosen;
  const effects = await byReading(context, comparison);
  const migrated = schema.changes.filter(({ id }) => causes.has(id)).flatMap(({ members }) => members);
  const misfits = new Misfits(context.session, fates);
  // A migration may well mend the rows before it adds its constraint.
  await misfits.findRefusedBy(newRulesOf(fates).filter((rule) => !migrated.some(({ id }) => id === rule.id)));
  const conflicts = await misfits.conflicts();
  if (others.some(({ id, kind }) => kind === "migration" && selected.has(id))) return { effects, conflicts };

  const restore = new Set(shelved.restores.flatMap(({ id, entries }) => (selected.has(id) ? entries : [])));
  const plan = { fates, shelf: shelved.shelf, restore, fills };
  const tables = tablesToTry(plan);
  // Where rows are set aside and nothing else happens to data, reading has told it all.
  const isPlain = tables.length === 0 && misfits.isComplete && [...effects.keys()].every((id) => !selected.has(id));
  const losing = isPlain ? [] : misfits.groups.map(({ table }) => table);
  const unprobed = misfits.isComplete ? [] : newRulesOf(fates).map(({ table }) => table);
  const tried = await rehearse(context, plan, [...tables, ...losing, ...unprobed]);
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
  return { effects, conflicts: tried.report.conflicts };
}

async function byReading({ session }: Context, comparison: Comparison): Promise<Map<string, Foreseen[]>> {
  const { schema, causes } = comparison;
  const { changes, fates } = schema;
  const doomed = await doomedTables(session, fates);
  const prospectsFor = (change: Change): Prospect[] => [
    // A migration's own SQL says what becomes of the rows.
    ...prospectsOf(change, fates).filter(({ kind }) => !causes.has(change.id) || kind !== "fills"),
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
      const [count, { table, column }] = [counts.get(prospect), prospect];
      if (count !== undefined && count <= covered) return [];
      // What a migration has computed is not shelved when it is taken back, and only its journal tells which that is.
      const isLimit = !!causes.get(id)?.startsWith("revert:");
      return { ...effectOf(prospect, count && count - covered, isLimit), table, object: column?.name ?? table };
    });
    if (foreseen.length > 0) effects.set(id, [...foreseen, ...restored]);
  }
  return effects;
}

/** The shelved data that comes back with each change. */
function restoresByChange({
  shelved: { shelf, restores },
  schema: { fates, changes },
}: Comparison): Map<string, Foreseen[]> {
  const changeOf = new Map(
    shelf.entries.length > 0 ? changes.flatMap(({ id, members }) => members.map((member) => [member.id, id])) : [],
  );
  const effects = new Map<string, Foreseen[]>();
  for (const entry of shelf.entries.toSorted((a, b) => a.kind.localeCompare(b.kind))) {
    if (entry.kind === "sequence" || isBlank(entry)) continue;
    const place = entry.kind === "rows" ? `table:${placeOf(entry, fates.target)}` : `column:${objectOf(entry)}`;
    // Originals that come back with their column are already counted in it.
    const follows =
      claimOf(entry, fates.live, fates.target, shelf) === "follows" &&
      (entry.kind !== "originals" || fates.live.has(place));
    const makers = [`extension:${entry.kind === "rows" && entry.extension}`, `table:${entry.table}`, place];
    const id = follows
      ? [...makers, ...neighboursOf(place, fates)].map((own) => changeOf.get(own)).find(Boolean)
      : restores.find(({ entries }) => entries.includes(entry.oid))?.id;
    const effect = {
      ...restoreEffect(entry),
      table: placeOf(entry, fates.target) ?? entry.table,
      object: objectOf(entry),
    };
    if (id) effects.set(id, [...(effects.get(id) ?? []), effect]);
  }
  return effects;
}

/** The objects whose change can make room in a table or a column. */
function neighboursOf(place: string, { live, target }: Fates): string[] {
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

/** The change that a result of the rehearsal is shown under: that of its object, or else the nearest. */
function placed(
  { kind, count, unit, object, detail }: Report["tallies"][number],
  { schema: { changes, fates }, shelved }: Comparison,
  selected: ReadonlySet<string>,
): { id: string; effect: Foreseen } {
  const place = `${unit === "rows" ? "table" : "column"}:${object}`;
  const column = fates.target.find("column", object) ?? fates.live.find("column", object);
  const table = column?.table ?? object;
  const chosen = changes.filter(({ id }) => selected.has(id));
  const changeOf = (id: string): string | undefined =>
    chosen.find(({ members, inTheWay }) => members.some((member) => member.id === id) || inTheWay.includes(id))?.id;
  const restores = shelved.restores.map(({ id }) => id).filter((id) => selected.has(id));
  const own = (kind === "restores" && restores.find((id) => id === `restore:${object}`)) || changeOf(place);
  const near = [...neighboursOf(place, fates), `table:${table}`, ...neighboursOf(`table:${table}`, fates)];
  const id = own ?? near.map(changeOf).find(Boolean) ?? restores[0] ?? chosen[0]?.id ?? "";
  const amount = `${counted(count, ONE_OF[unit])}${id === place || id === `restore:${object}` ? "" : ` of ${shortName(object)}`}`;
  const text = kind === "restores" ? `restores ${amount}${detail}` : `${amount} will be ${PARTICIPLES[kind]}${detail}`;
  return { id, effect: { kind, count, unit, text, table, object } };
}
