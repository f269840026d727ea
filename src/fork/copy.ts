// Copies a database under a scratch name, and gives it its own only when it is whole.
import { codeOf, messageOf, reasonOf, UserError } from "../errors";
import { clauseFor } from "../migrate/database-settings/catalog";
import { ident } from "../postgres/quote";
import { withDraft } from "../postgres/scratch";
import { scratchServerFor } from "../postgres/scratch-server";
import { isDatabaseError, withSession, type Session } from "../postgres/session";
import type { Forked } from "../protocol/fork";
import { emptiedTables } from "../shelf/reseeding";
import { Unproven } from "../engine/converge";
import type { Context } from "../project/database";
import { describeDatabase, nameOfDatabase } from "../project/guard";
import { SchemaMoved, whileSchemaMoves } from "../engine/schema-moved";
import { Undecided } from "../engine/transaction";
import { findCommented } from "../store/marker";
import { Store } from "../store/store";
import { beginFork, commitFork, copyState } from "./records";

type Copied = Pick<Forked, "method" | "warnings"> & { readonly oid: number };

/** PostgreSQL waits a few seconds for other sessions to leave, which is long enough for one of Lockstep's. */
const CAN_BE_TEMPLATE = `
  SELECT FROM pg_catalog.pg_database WHERE datname = current_database() AND (datistemplate OR pg_has_role(datdba, 'USAGE'))
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()
      AND application_name <> 'lockstep' AND backend_type IS DISTINCT FROM 'autovacuum worker')`;

/** `mark` gives a statement that is run with the naming. */
export async function copyDatabase(
  context: Context,
  name: string,
  mark: (oid: number) => Promise<string>,
): Promise<Copied> {
  const { session, project, run, watchdog } = context;
  const copy = (method: Copied["method"], clauses: string, fill: (to: Session) => Promise<string[]>): Promise<Copied> =>
    withDraft(session, clauses, async (draft) => {
      const warnings = await withSession({ url: project.database.url, database: draft.name }, async (to) => {
        await to.run(`SET default_transaction_read_only = off; SET statement_timeout = 0`);
        if (session.isPooled) await to.run(draft.hold);
        return fill(to);
      });
      run.signal?.throwIfAborted();
      return { method, warnings, oid: await publish(session, draft, name, mark) };
    });

  // Its own connection would keep the database from being a template.
  await watchdog.stop();
  run.onProgress?.("Copying the database");
  try {
    if (!session.isPooled && (await session.rows(CAN_BE_TEMPLATE)).length > 0) {
      const copied = await whileSchemaMoves(async () => {
        const emptied = await emptiedTables(session);
        return copy("template", `TEMPLATE ${ident(nameOfDatabase(project))}`, async (to) => {
          const comments = JSON.stringify(await findCommented(to));
          await to.run("BEGIN");
          await beginFork(session, to, name);
          // A sync may have ended while PostgreSQL waited for its connection to leave.
          if ((await Store.of(to).open()).comments !== comments) throw new SchemaMoved();
          await copyState(session, to);
          await commitFork(context, to, emptied);
          return [];
        });
      }).catch((error: unknown) => {
        // Someone has connected meanwhile.
        if (codeOf(error) !== "55006") throw error;
      });
      if (copied) return copied;
    }
    const { locale } = (await scratchServerFor(session, { ...project.database, scratchUrl: undefined })).facts;
    const { copyByRows } = await import("./by-rows");
    return await whileSchemaMoves(() =>
      copy("rows", `TEMPLATE template0 ${locale}`, (to) => copyByRows(context, to, name).catch(refuseByRows(context))),
    );
  } catch (cause) {
    if (codeOf(cause) !== "42501") throw cause;
    const sql = `ALTER ROLE ${session.role} CREATEDB;`;
    throw new UserError("permission", `The role ${session.role} may not create the fork: ${messageOf(cause)}.`, {
      cure: `Run ${sql.slice(0, -1)} as a superuser.`,
      sql,
      cause,
    });
  }
}

function refuseByRows({ project, run }: Context): (cause: unknown) => never {
  return (cause) => {
    const isRefusal = isDatabaseError(cause) || [UserError, Unproven, Undecided].some((type) => cause instanceof type);
    if (!isRefusal || run.signal?.aborted) throw cause;
    const reason = cause instanceof Undecided ? cause.conflicts[0]?.reason : reasonOf(cause);
    throw new UserError(
      "cannot-apply",
      `${describeDatabase(project)} could not be copied row by row: ${reason}. No fork was made.`,
      { cure: "Disconnect everything from it, and fork as its owner. PostgreSQL then copies it whole.", cause },
    );
  };
}

async function publish(
  session: Session,
  draft: { name: string; unmark: string },
  name: string,
  mark: (oid: number) => Promise<string>,
): Promise<number> {
  const { oid } = await session.row<{ oid: number }>("SELECT oid FROM pg_catalog.pg_database WHERE datname = $1", [
    draft.name,
  ]);
  // A pooler keeps its connections to the draft open.
  if (session.isPooled)
    await session.rows("SELECT pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity WHERE datid = $1", [oid]);
  const renaming = `ALTER DATABASE ${draft.name} RENAME TO ${ident(name)}`;
  await session.run([draft.unmark, renaming, await mark(oid), ...(await propertiesOf(session, name))].join("; "));
  return oid;
}

/** What CREATE DATABASE does not take from a template: settings, privileges and the owner, as far as the role may set them. */
async function propertiesOf(session: Session, name: string): Promise<string[]> {
  const here = "FROM pg_catalog.pg_database d WHERE datname = current_database()";
  const settings = await session.rows<{ whose: string; setting: string }>(
    `SELECT CASE setrole WHEN 0 THEN 'DATABASE' ELSE format('ROLE %s IN DATABASE', setrole::regrole) END AS whose, setting
     FROM pg_catalog.pg_db_role_setting, unnest(setconfig) setting
     WHERE setdatabase = (SELECT oid ${here}) AND (current_setting('is_superuser')::boolean
       OR setrole IN (0, current_user::regrole) AND EXISTS (
         SELECT FROM pg_catalog.pg_settings WHERE name = split_part(setting, '=', 1) AND context = 'user'))`,
  );
  const rest = await session.rows<{ sql: string }>(
    `SELECT format('REVOKE ALL ON DATABASE %I FROM PUBLIC', $1::text) AS sql ${here} AND datacl IS NOT NULL
     UNION ALL SELECT format('GRANT %s ON DATABASE %I TO %s', privilege_type, $1, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END)
       FROM aclexplode((SELECT datacl ${here}))
     UNION ALL SELECT format('ALTER DATABASE %I OWNER TO %s', $1, datdba::regrole) ${here} AND current_setting('is_superuser')::boolean`,
    [name],
  );
  return [
    ...settings.map(({ whose, setting }) => {
      const [, key = "", value = ""] = /^([^=]*)=(.*)$/s.exec(setting) ?? [];
      return `ALTER ${whose} ${ident(name)} ${clauseFor(key, value)}`;
    }),
    ...rest.map(({ sql }) => sql),
  ];
}
