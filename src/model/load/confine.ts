// What PostgreSQL itself can tell about SQL that a model builds at run time, which no screening sees.
import { randomBytes } from "node:crypto";
import { ident, literal } from "../../postgres/quote";
import { isDatabaseError, type Session } from "../../postgres/session";

const SHARED_CATALOGS =
  "pg_authid pg_auth_members pg_database pg_db_role_setting pg_tablespace pg_subscription pg_shdescription pg_parameter_acl";

/** A number that grows when the session writes to roles, databases or other catalogs of the whole server. */
export async function serverWrites(session: Session): Promise<string> {
  const { writes } = await session.row<{ writes: string }>(`
    SELECT pg_catalog.sum(pg_catalog.pg_stat_get_xact_tuples_inserted(t) + pg_catalog.pg_stat_get_xact_tuples_updated(t)
                          + pg_catalog.pg_stat_get_xact_tuples_deleted(t)) AS writes
    FROM pg_catalog.unnest('{${SHARED_CATALOGS.replaceAll(" ", ",")}}'::pg_catalog.text[]) name,
      pg_catalog.to_regclass('pg_catalog.' || name) t`);
  return writes;
}

/**
 * Whether a superuser's statement would COPY to or from a file or a program. It is tried first under a role that has
 * the user's objects but not the user's powers. The transaction is rolled back, so that role never comes to exist.
 */
export async function wouldCopyOutside(session: Session, user: string, sql: string): Promise<boolean> {
  const role = `lockstep_trial_${randomBytes(8).toString("hex")}`;
  try {
    // Inside a SECURITY DEFINER function, SET ROLE and RESET ROLE are refused.
    await session.run(`
      BEGIN;
      CREATE ROLE ${role} INHERIT IN ROLE ${ident(user)};
      CREATE FUNCTION pg_temp.trial(sql text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
        AS 'BEGIN EXECUTE sql; END';
      ALTER FUNCTION pg_temp.trial OWNER TO ${role};
      SELECT pg_temp.trial(${literal(sql)})`);
    return false;
  } catch (error) {
    if (!isDatabaseError(error)) throw error;
    // Any other failure shows again in the real run, or came from the lack of powers.
    return error.code === "42501" && error.routine === "DoCopy";
  } finally {
    await session.run("ROLLBACK");
  }
}
