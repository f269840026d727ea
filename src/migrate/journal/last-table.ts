// A migration's statements often concern one table. What was read of it holds until anything else is sent.
import type { Session } from "../../postgres/session";
import { readTables, type Table } from "../../rows/tables";

export class LastTable {
  private known?: { readonly names: readonly string[]; readonly table: Table; readonly requests: number };

  constructor(private readonly session: Session) {}

  /** Whether nothing has been sent since the last note. */
  get isCurrent(): boolean {
    return this.known?.requests === this.session.requests;
  }

  /** Call it once all has been sent for a statement. `name` is the table's, as the statement has it. */
  note(name: string, table: Table): void {
    this.known = { names: [name, table.name], table, requests: this.session.requests };
  }

  /** Runs `work`, which changes nothing that a `Table` tells. */
  async across<T>(work: () => Promise<T>): Promise<T> {
    const known = this.isCurrent ? this.known : undefined;
    const result = await work();
    this.known = known && { ...known, requests: this.session.requests };
    return result;
  }

  /** As `readTables`. */
  async read(names: readonly string[]): Promise<Table[]> {
    const { known } = this;
    const isKnown = known && this.isCurrent && names.length === 1 && known.names.includes(names[0] ?? "");
    return isKnown ? [known.table] : readTables(this.session, names);
  }
}
