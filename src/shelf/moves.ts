// Decides how the rows get through a plan. Most stay where they are. A column that comes or goes beside a stable key
// moves on its own, a plain change of type is made in place, and rows that fit as they are go straight in. For anything else the table is reloaded: its rows are staged as text, the DDL runs on the empty
// table, and the rows are fitted back in.
import type { Actions } from "../plan/actions";
import { sameValue } from "../schema/kind";
import { widens } from "../schema/kinds/column-casts";
import { claimOf, hasKey, isTrusted, placeOf, type ShelfState } from "./claims";
import { objectOf, type RowsEntry, type TableEntry, type ValuesEntry } from "./entry";
import { parentsFirst, referencedBy } from "./foreign-keys";
import { canRetypeInPlace, type Retyping } from "./retyping";
import { columnsOf, foreignKeysAround, keysOf, rootOf, storedColumnsOf, treeOf } from "./tables";
import { isRequired, typeOf, typesBelow, type Column } from "./value-type";

/** What the user, or an earlier attempt, asks of the rows. */
export interface MoveOptions {
  /** Entries to restore although no change makes a place for them, by OID. */
  readonly restore: ReadonlySet<number>;
  /** Expressions for rows that have no value, by qualified column. */
  readonly fills: Readonly<Record<string, string>>;
  /** Expressions that convert a retyped column, by qualified column. */
  readonly using: Readonly<Record<string, string>>;
  /** Tables whose rows stood in the way of a statement. */
  readonly reload: ReadonlySet<string>;
  /** In a copy of the rows: the values that defaults have given, by qualified column. */
  readonly defaults?: ReadonlyMap<string, readonly string[]>;
  /** Tables are only made anew as they are. No row comes or goes, so the shelf and the sequences stay as they are. */
  readonly isRenewal?: boolean;
  /** A new constraint has refused rows, so those are looked for first. */
  readonly expectsRejectedRows?: boolean;
}

export interface Moves {
  /** Every table, on either side, of the partition trees that are reloaded. */
  readonly reloaded: ReadonlySet<string>;
  readonly shelvedColumns: readonly { readonly column: Column; readonly key: readonly string[] }[];
  readonly restoredColumns: readonly { readonly column: Column; readonly entry: ValuesEntry }[];
  readonly retyped: readonly Retyping[];
  /** Those of parents first. */
  readonly restoredRows: readonly RowsEntry[];
  /** The entries that a reload takes up: to restore them, or only to keep them with their rows. */
  readonly carried: readonly CarriedEntry[];
}

export interface CarriedEntry {
  readonly entry: TableEntry;
  /** `force` also replaces values that are there, which are shelved in turn. */
  readonly purpose: "restore" | "force" | "keep";
}

/** `isEmpty` says which tables of the database have no rows. */
export function movesOf(
  actions: Actions,
  shelf: ShelfState,
  options: MoveOptions,
  isEmpty: (table: string) => boolean,
): Moves {
  const { live, target } = actions;
  const candidates = shelf.entries.flatMap((entry) => {
    if (entry.kind === "sequence" || !hasKey(entry, live)) return [];
    const isAsked = options.restore.has(entry.oid);
    const isOwn = entry.state === "waiting" && isTrusted(entry, live, shelf);
    const claim = claimOf(entry, live, target, shelf);
    const purpose = isAsked && claim !== "due" ? "force" : claim === "due" && !isAsked ? "keep" : "restore";
    return isAsked || isOwn ? ({ entry, purpose, claim, isWanted: isAsked || claim === "follows" } as const) : [];
  });
  const valuesOn = (table: string): ValuesEntry[] =>
    candidates.flatMap(({ entry }) => (entry.kind !== "rows" && entry.table === table ? entry : []));

  const reloaded = new Set<string>();
  const reload = (table: string): void => {
    const family = familyOf(table, actions);
    const hasData = [...family].some(
      (name) => (live.find("table", name) && !isEmpty(name)) || candidates.some(({ entry }) => touches(entry, name)),
    );
    if (hasData) for (const name of family) reloaded.add(name);
  };
  const shelvedColumns: Moves["shelvedColumns"][number][] = [];
  const restoredColumns: Moves["restoredColumns"][number][] = [];
  const retyped: Retyping[] = [];
  const restoredRows: RowsEntry[] = [];
  const retype = (before: Column, after: Column): void => {
    const former = shelf.formerTypes.get(before.name);
    const key = stableKey(before.table, actions);
    const [waiting, ...others] = candidates.filter(({ entry }) => objectOf(entry) === before.name);
    const entry = waiting?.isWanted && waiting.purpose === "restore" && others.length === 0 ? waiting.entry : undefined;
    const originals = entry?.kind === "originals" && fitsAsItIs(entry, after, actions) ? entry : undefined;
    // The cast gives the old values back only in the zone that they were converted in.
    const isReturning = former?.type.name === after.type && former.isInSameZone;
    if (!canRetypeInPlace(before, after, actions) || (waiting && !originals) || (former && !isReturning))
      reload(before.table);
    else retyped.push({ before, after, key, originals, isReturning });
  };
  const bringBack = (entry: TableEntry, place: string): void => {
    if (entry.kind !== "rows" || !goesStraightIn(entry, place, actions)) reload(place);
    else if (!restoredRows.includes(entry)) restoredRows.push(entry);
  };

  for (const [id, action] of actions.all) {
    const before = live.get(id);
    const after = target.get(id);
    const object = after ?? before;
    if (before?.kind === "table" && actions.isDropped(id) && !isEmpty(before.name)) reload(before.name);
    if (object?.kind === "table" && valuesOn(object.name).length > 0 && actions.isDropped(id)) reload(object.name);
    if (
      object?.kind === "partition" &&
      [object.name, rootOf(object.name, live)].some((name) => valuesOn(name).length > 0)
    ) {
      if (before || valuesOn(object.name).length > 0) reload(object.name);
    }
    if (object?.kind !== "column" || !live.has(object.parent) || reloaded.has(object.table)) continue;
    const old = live.find("column", object.name);
    const wanted = target.find("column", object.name);
    const entries = valuesOn(rootOf(object.table, live));
    if (old && !keepsText(old, actions) && entries.some((entry) => entry.key.includes(old.column)))
      reload(object.table);
    else if (old && wanted) {
      const isDerived = !!old.generated && !!wanted.generated;
      const isFilled = wanted.name in options.using || (wanted.name in options.fills && wanted.notNull && !old.notNull);
      const followsRoot = actions.followsParentTable(old) && !!live.find("partition", old.table);
      const isAwaited = candidates.some(({ entry, isWanted }) => isWanted && objectOf(entry) === old.name);
      if (isFilled) reload(object.table);
      else if (!isDerived && !keepsText(old, actions) && !followsRoot) retype(old, wanted);
      else if (old.type !== wanted.type && (shelf.formerTypes.has(old.name) || isAwaited)) retype(old, wanted);
    } else if (actions.followsParentTable(object) && live.find("partition", object.table)) continue;
    else if (old && !old.generated && action === "drop") {
      const key = stableKey(old.table, actions);
      const hasOriginals = shelf.formerTypes.has(old.name) || entries.some((entry) => entry.column === old.column);
      if (key && !hasOriginals) shelvedColumns.push({ column: old, key });
      else reload(old.table);
    } else if (wanted && !wanted.generated) {
      const waiting = candidates.filter(({ entry, isWanted }) => isWanted && objectOf(entry) === wanted.name);
      const entry = waiting.length === 1 && waiting[0]?.purpose === "restore" ? waiting[0].entry : undefined;
      if (entry?.kind === "column" && fitsAsItIs(entry, wanted, actions) && !(wanted.name in options.fills))
        restoredColumns.push({ column: wanted, entry });
      else if (wanted.name in options.fills || !fillsItself(wanted, actions)) reload(wanted.table);
    }
  }
  for (const column of columnsOfReshapedTypes(actions)) reload(column.table);
  for (const table of options.reload) reload(table);
  for (const { entry, isWanted } of candidates) {
    const isDirect =
      restoredColumns.some((restored) => restored.entry === entry) || retyped.some((own) => own.originals === entry);
    const place = isWanted && !isDirect && placeOf(entry, target);
    if (place) bringBack(entry, place);
  }
  // Rows that were waiting for their parents get another try when the parents' table gets rows.
  const getsRows = (table: string): boolean =>
    reloaded.has(table) || restoredRows.some((entry) => placeOf(entry, target) === table);
  for (let size = 0; size !== reloaded.size + restoredRows.length;) {
    size = reloaded.size + restoredRows.length;
    for (const { entry, claim } of candidates) {
      const place = claim === "retry" && placeOf(entry, target);
      if (place && referencedBy(place, target).some(getsRows)) bringBack(entry, place);
    }
  }

  const isCarried = ({ entry, purpose }: CarriedEntry): boolean =>
    entry.kind === "rows"
      ? purpose !== "keep" && reloaded.has(placeOf(entry, target) ?? "")
      : reloaded.has(entry.table);
  return {
    reloaded,
    shelvedColumns: shelvedColumns.filter(({ column }) => !reloaded.has(column.table) && !isEmpty(column.table)),
    restoredColumns: restoredColumns.filter(({ column }) => !reloaded.has(column.table)),
    retyped: retyped.filter(({ before }) => !reloaded.has(before.table) && !isEmpty(before.table)),
    restoredRows: parentsFirst(
      restoredRows.filter((entry) => !reloaded.has(placeOf(entry, target) ?? "")),
      (entry) => placeOf(entry, target) ?? "",
      (table) => referencedBy(table, target),
    ),
    carried: candidates.filter(isCarried),
  };
}

/** Adds to the plan what the moves need: constraints out of the way of rows, and NOT NULL only after the values. */
export function makeRoomFor({ reloaded, restoredColumns }: Moves, actions: Actions): void {
  const { live } = actions;
  const parts = [...reloaded].flatMap((table) => live.partsOf(`table:${table}`));
  const checks = parts.flatMap((part) => (part.kind === "column" ? typesBelow(part, live) : part));
  const notValid = checks.filter(
    (check) => (check.kind === "check" || check.kind === "domain-constraint") && !check.valid,
  );
  for (const { id } of [...foreignKeysAround(reloaded, live), ...notValid]) actions.rebuild([id]);
  for (const { column } of restoredColumns) actions.awaitingValues.add(column.id);
}

/** Whether the table stays, and has just the entry's columns. */
function goesStraightIn(entry: RowsEntry, table: string, actions: Actions): boolean {
  const byName = (columns: RowsEntry["columns"]): unknown => columns.toSorted((a, b) => (a.column < b.column ? -1 : 1));
  return (
    actions.live.has(`table:${table}`) &&
    !actions.isDropped(`table:${table}`) &&
    entry.slots.length === 0 &&
    // A cast would cut a value short that a domain has become too narrow for.
    entry.columns.every(({ type }) => type.base === type.name || actions.target.find("enum", type.name)) &&
    sameValue(byName(entry.columns), byName(storedColumnsOf(table, actions.target)))
  );
}

function touches(entry: RowsEntry | ValuesEntry, table: string): boolean {
  return entry.table === table || (entry.kind === "rows" && entry.ancestors.includes(table));
}

/** The tables that share a partition tree with this one, before or after. Rows can move among them. */
function familyOf(table: string, { live, target }: Actions): Set<string> {
  const family = new Set([table]);
  const roots = new Set<string>();
  for (const name of family) {
    for (const [side, schema] of [live, target].entries()) {
      const root = rootOf(name, schema);
      if (roots.has(`${side} ${root}`)) continue;
      roots.add(`${side} ${root}`);
      for (const member of treeOf(root, schema)) family.add(member);
    }
  }
  return family;
}

/** Whether the column stays, with every value written as it was. */
export function keepsText(column: Column, actions: Actions): boolean {
  const action = actions.all.get(column.id) ?? "alter";
  const after = actions.target.find("column", column.name);
  return action === "alter" && !!after && widens(column.type, after.type);
}

function stableKey(table: string, actions: Actions): readonly string[] | undefined {
  const isStable = (name: string): boolean =>
    columnsOf(table, actions.live).some((c) => c.column === name && keepsText(c, actions));
  return keysOf(table, actions.target).find(
    (key) => key.every(isStable) && keysOf(table, actions.live).some((old) => sameValue(old, key)),
  );
}

function fitsAsItIs(entry: ValuesEntry, column: Column, actions: Actions): boolean {
  const type = typeOf(column, actions.target);
  const isNumbered = actions.target
    .partsOf(column.id)
    .some((part) => part.kind === "identity" || part.dependsOn.length > 1);
  const isSameKey = sameValue(entry.key, stableKey(column.table, actions));
  return entry.unique && isSameKey && !isNumbered && type.name === entry.type.name && type.base === type.name;
}

/** Whether ADD COLUMN alone gives the rows that are there a proper value. */
function fillsItself(column: Column, actions: Actions): boolean {
  const sources = actions.target.partsOf(column.id);
  if (sources.length === 0) return !isRequired(column, actions.target);
  return !!column.inheritedFrom || sources.some((part) => actions.isInlined(part.id));
}

/** Columns whose values lose a field, because a composite type or a table's row type does. */
function columnsOfReshapedTypes(actions: Actions): Column[] {
  const { live, target } = actions;
  const reshaped = new Set<string>();
  for (const id of actions.all.keys()) {
    const object = live.get(id);
    if (object?.kind === "column" && object.parent && actions.isDropped(id)) reshaped.add(object.parent);
    if (object?.kind === "composite" && !sameValue(object.fields, target.find("composite", object.name)?.fields))
      reshaped.add(id);
  }
  const columns: Column[] = [];
  for (const id of reshaped) {
    for (const user of live.dependentsOf(id).filter((dependent) => dependent.parent !== id)) {
      if (user.kind === "column") columns.push(user);
      if (["column", "domain", "composite", "range"].includes(user.kind)) reshaped.add(user.parent ?? user.id);
    }
  }
  return columns;
}
