// Tells whether a status still holds, for far less than a comparison costs. A fingerprint is always that of one comparison:
// a table that is made and dropped again leaves the catalog as it was, so two looks cannot tell what was seen between them.
import type { Session } from "../postgres/session";
import type { Project } from "../protocol/project";
import type { Status } from "../protocol/review";
import { catalogFingerprint } from "../schema/fingerprint";
import { withConnection } from "../project/database";
import type { Run } from "../project/run";
import { snapshotInBackground } from "./automatic-snapshot";
import { withLook } from "./reset";
import { compareAndRemember } from "./status";

export interface Fingerprint {
  readonly catalog: string;
  readonly histories: readonly string[];
  /** Of the shelf and those history tables. Absent if they may have changed during the comparison. */
  readonly records?: string;
}

export interface StatusWithFingerprint {
  readonly status: Status;
  readonly fingerprint: Fingerprint;
  /** Takes an automatic snapshot if one is due. Call it only while the fingerprint holds. */
  readonly snapshot: (run: Run) => Promise<void>;
}

/** Only a comparison finds the history tables, so those of the `earlier` one are the guess. A wrong one costs a comparison. */
export function statusWithFingerprint(
  project: Project,
  run: Run,
  earlier: Fingerprint | undefined,
): Promise<StatusWithFingerprint> {
  return withLook(project, run, async (context) => {
    const before = await recordsFingerprint(context.session, earlier?.histories ?? []);
    const comparison = await compareAndRemember(context);
    const { status, sides } = comparison;
    const histories = sides.migrations?.histories.map(({ table }) => table) ?? [];
    const records = await recordsFingerprint(context.session, histories);
    return {
      status,
      snapshot: (later) => snapshotInBackground(project, later, comparison),
      fingerprint: { catalog: sides.reading.fingerprint, histories, ...(records === before && { records }) },
    };
  });
}

export function hasMovedSince({ catalog, histories, records }: Fingerprint, project: Project): Promise<boolean> {
  return withConnection(
    project,
    {},
    "read",
    async ({ session }) =>
      (await recordsFingerprint(session, histories)) !== records || (await catalogFingerprint(session)) !== catalog,
  );
}

async function recordsFingerprint(session: Session, histories: readonly string[]): Promise<string> {
  // A view's rows have no versions.
  const readable = await session.rows<{ name: string }>(
    `SELECT name FROM unnest($1::text[]) WITH ORDINALITY given(name, place)
     JOIN pg_catalog.pg_class c ON c.oid = to_regclass(name)
     WHERE relkind IN ('r', 'p') AND has_table_privilege(c.oid, 'SELECT') ORDER BY place`,
    [histories],
  );
  const sources = [
    "pg_catalog.pg_description WHERE classoid = 'pg_catalog.pg_largeobject'::regclass",
    ...readable.map(({ name }) => name),
  ];
  const sums = sources.map((from) => `(SELECT sum(hashtidextended(ctid, xmin::text::bigint)) FROM ${from})`);
  return (await session.row<{ sums: string }>(`SELECT ARRAY[${sums.join(", ")}]::text AS sums`)).sums;
}
