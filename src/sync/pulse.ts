import type { Project } from "../protocol/project";
import { catalogFingerprint } from "../schema/fingerprint";
import { withConnection } from "./database";
import type { Run } from "./run";

/** A text that changes with the schema, the shelf or one of the history tables, for far less than a comparison costs. */
export function pulseOf(project: Project, histories: readonly string[], run: Run): Promise<string> {
  return withConnection(project, run, "read", async ({ session }) => {
    const readable = await session.rows<{ name: string }>(
      "SELECT name FROM unnest($1::text[]) name WHERE has_table_privilege(to_regclass(name), 'SELECT')",
      [histories],
    );
    const sources = [
      "pg_catalog.pg_description WHERE classoid = 'pg_catalog.pg_largeobject'::regclass",
      ...readable.map(({ name }) => name),
    ];
    const sums = sources.map((from) => `(SELECT sum(hashtidextended(ctid, xmin::text::bigint)) FROM ${from})`);
    const { rows } = await session.row<{ rows: string }>(`SELECT concat_ws(' ', ${sums.join(", ")}) AS rows`);
    return `${await catalogFingerprint(session)} ${rows}`;
  });
}
