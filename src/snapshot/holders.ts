// Finds the snapshots that outlast a discard, and have what it deletes: on their shelf, or still in their tables.
import type { Project } from "../protocol/project";
import type { ObjectIndex } from "../schema/object-index";
import { isBlank, objectOf, type Entry, type TableEntry } from "../shelf/entry";
import { leavesOf } from "../shelf/tables";
import { UnreadableFile } from "../store/files";
import type { Holder } from "./discard";
import type { Contents, Header } from "./format";
import { Snapshots } from "./list";
import { isExpendable } from "./surplus";

interface Discarded {
  readonly entries: readonly Entry[];
  readonly files: readonly string[];
  /** What stays in the database, and on the shelf. */
  readonly live: ObjectIndex;
  readonly remaining: readonly Entry[];
}

export function holdersOf(project: Project, discarded: Discarded): Holder[] {
  const snapshots = new Snapshots(project);
  function holds(header: Header): boolean | undefined {
    if (header.files.some((file) => discarded.files.includes(file))) return true;
    try {
      return hasInTables(snapshots.open(header).contents, discarded);
    } catch (error) {
      if (error instanceof UnreadableFile) return undefined;
      throw error;
    }
  }
  const staying = snapshots.list().filter((header) => !snapshots.isOfDatabase(header) || !isExpendable(header));
  return staying.flatMap((header) => {
    const isHeld = holds(header);
    return isHeld === false ? [] : { name: header.name ?? header.id, isCertain: isHeld === true };
  });
}

/** Undefined where only a table or a column that is no longer known may be it, as after a rename. */
function hasInTables({ tables, records }: Contents, { entries, live, remaining }: Discarded): boolean | undefined {
  const shelved = new Set([...entries, ...remaining].map(objectOf));
  const isKnown = (kind: "table" | "column", name: string): boolean => !!live.find(kind, name) || shelved.has(name);
  const filled = tables.filter(({ stored }) => stored);
  function holds(entry: TableEntry): boolean | undefined {
    const earlierName = records?.tables.find(({ oid }) => oid === entry.tableOid)?.name;
    const names = [
      entry.table,
      earlierName,
      ...leavesOf(entry.table, live),
      ...(entry.kind === "rows" ? entry.ancestors : []),
    ];
    const own = filled.filter(({ name }) => names.includes(name));
    if (own.length === 0) {
      const isThere = tables.some(({ name }) => names.includes(name));
      return isThere || filled.every(({ name }) => isKnown("table", name)) ? false : undefined;
    }
    const columns = own.flatMap((table) => table.columns);
    if (entry.kind === "rows" || columns.includes(entry.column)) return true;
    return columns.every((column) => isKnown("column", `${entry.table}.${column}`)) ? false : undefined;
  }
  const answers = entries.flatMap((entry) => (entry.kind === "sequence" || isBlank(entry) ? [] : [holds(entry)]));
  return answers.includes(true) || (answers.includes(undefined) ? undefined : false);
}
