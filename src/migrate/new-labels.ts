// PostgreSQL lets no transaction use a label that it has added to an enum. The labels of a new enum can be used at once,
// so the enum is made anew when that first matters.
import { convergeWhole } from "../engine/converge";
import { codeOf } from "../errors";
import type { Transaction } from "../engine/transaction";
import type { Settings } from "./settings";

const NEW_LABEL_USED = "55P04";

export class NewLabels {
  /** The OIDs of the enums that have new labels. */
  private readonly grown = new Set<number>();
  private isRetrying = false;

  constructor(
    private readonly transaction: Transaction,
    private readonly settings: Settings,
  ) {}

  /** Runs `work`, which sends `sql`, and again if it uses a new label. */
  async around<T>(sql: string, work: () => Promise<T>): Promise<T> {
    const before = /\badd\s+value\b/i.test(sql) ? await this.sizes() : undefined;
    const result = this.grown.size > 0 && !this.isRetrying ? await this.retrying(work) : await work();
    if (before) for (const [oid, size] of await this.sizes()) if (size !== before.get(oid)) this.grown.add(oid);
    return result;
  }

  async makeUsable(): Promise<void> {
    const { transaction, grown, settings } = this;
    if (grown.size === 0) return;
    const enums = await transaction.session.rows<{ id: string }>(
      `SELECT pg_catalog.format('enum:%I.%I', nspname, typname) AS id
       FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = typnamespace WHERE t.oid = ANY ($1)`,
      [[...grown]],
    );
    grown.clear();
    const { warnings } = transaction.report;
    const told = warnings.length;
    const rebuild = enums.map(({ id }) => id);
    await settings.around(async () => convergeWhole(transaction, await transaction.refresh(), { rebuild }));
    // What has no place yet may have one after the next migration.
    warnings.length = told;
  }

  private async retrying<T>(work: () => Promise<T>): Promise<T> {
    const isEarlyUse = (error: unknown): boolean =>
      [error, error instanceof Error && error.cause].some((each) => codeOf(each) === NEW_LABEL_USED);
    this.isRetrying = true;
    const outcome = await this.settings.unless(work, isEarlyUse).finally(() => (this.isRetrying = false));
    if (outcome) return outcome.result;
    await this.makeUsable();
    return work();
  }

  private async sizes(): Promise<Map<number, string>> {
    const rows = await this.transaction.session.rows<{ oid: number; size: string }>(
      "SELECT enumtypid AS oid, count(*) AS size FROM pg_catalog.pg_enum GROUP BY 1",
    );
    return new Map(rows.map(({ oid, size }) => [oid, size]));
  }
}
