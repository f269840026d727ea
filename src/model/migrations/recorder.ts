// Runs in the process that loads a model's code, so it imports nothing heavy.

export interface RecordedQuery {
  readonly sql: string;
  /** The values of `$1` and so on, as PostgreSQL receives them. */
  readonly values: readonly (string | null)[];
}

/** What a migration that is a program sent to the scratch database. */
export interface RecordedMigration {
  readonly file: string;
  readonly refusesTransaction: boolean;
  readonly queries: readonly RecordedQuery[];
}

interface QuerySource {
  on(event: "query", listener: (query: { sql: string; bindings?: readonly unknown[] }) => void): unknown;
}

interface Connection {
  raw(sql: string): Promise<{ rows: readonly { search_path: string }[] }>;
}

interface KnexMigration {
  readonly config?: { readonly transaction?: boolean };
  up(knex: Connection): unknown;
}

/** Notes the SQL of each Knex migration as it runs, so that its data statements can be run on real rows later. */
export class Recorder {
  readonly migrations: RecordedMigration[] = [];
  private queries: RecordedQuery[] | undefined;

  constructor(knex: QuerySource, prepareValue: (value: unknown) => string | Buffer | null) {
    knex.on("query", ({ sql, bindings = [] }) => {
      const values = bindings.map((value) => prepareValue(value));
      this.queries?.push({
        sql,
        values: values.map((value) => (Buffer.isBuffer(value) ? `\\x${value.toString("hex")}` : value)),
      });
    });
  }

  watch<T extends KnexMigration>(file: string, migration: T): T {
    // Knex says best what is wrong with a file that has no `up`.
    if (typeof migration?.up !== "function") return migration;
    const up = async (knex: Connection): Promise<void> => {
      // The knexfile may have set it when it connected.
      const { rows } = await knex.raw("SHOW search_path");
      const queries: RecordedQuery[] = rows.map((row) => ({ sql: `SET search_path = ${row.search_path}`, values: [] }));
      this.migrations.push({ file, refusesTransaction: migration.config?.transaction === false, queries });
      this.queries = queries;
      await migration.up(knex);
      this.queries = undefined;
    };
    return Object.create(migration, { up: { value: up } });
  }
}
