// What the parts of one take-back share, and how they tell of what could not be put back.
import { shortName } from "../../plan/wording";
import type { Rename } from "../../protocol/review";
import type { ObjectIndex } from "../../schema/object-index";
import type { TableEntry } from "../../shelf/entry";
import { removeItem } from "../../store/items";
import type { Transaction } from "../../engine/transaction";
import type { Staying } from "../branch-terms";
import type { Event } from "../journal/events";
import { exists } from "../../rows/store";
import { readTables } from "../../rows/tables";
import { hasFields } from "../../shelf/fields";
import type { Table } from "../../rows/tables";
import { OldReferences } from "../old-references";
import type { OwnWork } from "../own-work";

export interface Journaled {
  readonly events: readonly Event[];
  /** The tool has rolled it back, so what differs from the journal is the down section's doing, and no edit. */
  readonly isRolledBack: boolean;
  /** Another migration takes its place in this sync, so its terms go on holding. */
  readonly isReplaced?: boolean;
}

export class TakingBack {
  readonly changedTables = new Set<string>();
  readonly staying: Staying[] = [];
  /** The OIDs of the tables that have got a column back. */
  readonly reshaped = new Set<number>();
  private readonly references: OldReferences | undefined;

  constructor(
    readonly work: Transaction,
    readonly journaled: Journaled,
    readonly own: OwnWork,
    /** Where the user's types of before the migration are looked up: the base first. */
    readonly schemas: readonly ObjectIndex[],
  ) {
    this.references = schemas[0] && new OldReferences(work, schemas[0]);
  }

  /** Call it before a column goes that a foreign key may use, and at the end. */
  async deriveReferences(renames: readonly (readonly Rename[])[], losing?: Table): Promise<void> {
    const oids = [...this.reshaped, ...(losing?.hasForeignKeys ? [losing.oid] : [])];
    const tables = await readTables(this.work.session, oids);
    if (tables.length > 0) await this.references?.derive(new Set(tables.map(({ name }) => name)), renames);
  }

  async kept<T extends TableEntry>(entry: T | undefined): Promise<T | undefined> {
    return entry && (await exists(this.work.session, entry)) ? entry : undefined;
  }

  async isUsable(table: Table, entry: TableEntry): Promise<boolean> {
    const isKept = (await this.kept(entry)) !== undefined;
    const fits = hasFields(table, entry.kind === "rows" ? [] : [...entry.key, entry.column]);
    this.warnIf(!isKept, table.name, "what it overwrote is no longer on the shelf");
    this.warnIf(isKept && !fits, table.name, "the table has other columns now");
    return isKept && fits;
  }

  /** What did not all go back stays on the shelf. */
  async removeIfRestored(entry: TableEntry, isRestored: boolean, why = ""): Promise<void> {
    if (isRestored) await removeItem(this.work.session, entry.oid);
    this.warnIf(!isRestored, entry.table, why);
  }

  warnIf(isSo: boolean, table: string, why: string): void {
    const warning = `Some of what ${this.own.stash.name} did to ${shortName(table)} stays as it is: ${why}.`;
    const { warnings } = this.work.report;
    if (isSo && !this.journaled.isRolledBack && !warnings.includes(warning)) warnings.push(warning);
  }
}
