// A session keeps the settings that it began with. Migrations that run after one was taken back are to have those that a
// new session would, as they would under the project's tool.
import { inTerminal } from "../../audience";
import { NothingChanged } from "../../errors";
import type { Session } from "../../postgres/session";
import { besideDatabase } from "../../project/beside";
import type { Project } from "../../protocol/project";
import { valueIn, type Setting, type SettingKey } from "./catalog";
import type { TakeBackSettings } from "./tasks";

/** By name: what a new session would begin with, for each of the `changed` settings. Null for a custom one that it would lack. */
export async function freshValues(
  { session, project }: { readonly session: Session; readonly project: Project },
  changed: readonly SettingKey[],
  now: readonly Setting[],
): Promise<Map<string, string | null>> {
  const values = new Map<string, string | null>();
  for (const { name } of changed) {
    const { role, source, ofRole } = await session.row<{ role: string; source: string | null; ofRole: string | null }>(
      `SELECT session_user AS role,
         (SELECT source FROM pg_catalog.pg_settings WHERE lower(name) = lower($1)) AS source,
         (SELECT option_value FROM pg_catalog.pg_db_role_setting, pg_catalog.pg_options_to_table(setconfig)
          WHERE setdatabase = 0 AND setrole = quote_ident(session_user)::regrole AND lower(option_name) = lower($1)) AS "ofRole"`,
      [name],
    );
    // The URL's own setting outranks them all.
    if (source === "client") continue;
    const own = valueIn(now, { role, name }) ?? ofRole ?? valueIn(now, { role: null, name });
    values.set(name, own ?? (await serversValue(project, name)));
  }
  return values;
}

/** This session has forgotten it. */
function serversValue(project: Project, name: string): Promise<string | null> {
  const query = "SELECT pg_catalog.current_setting($1, true) AS value";
  return besideDatabase(project, async (session) => (await session.row<{ value: string | null }>(query, [name])).value);
}

/** PostgreSQL can empty a custom setting of a session, and cannot remove it. */
export function requireNoneAsked(values: ReadonlyMap<string, string | null>, asking: TakeBackSettings["asking"]): void {
  for (const [name, value] of values) {
    const isSetAgain = ({ written }: (typeof asking)[number]): boolean => written.some((each) => each.name === name);
    const asker = asking.find(
      (each) => each.sql.toLowerCase().includes(`'${name.toLowerCase()}'`) && !isSetAgain(each),
    );
    if (value !== null || !asker) continue;
    const message = `The migration ${asker.name} asks for the setting ${name}, which this sync removes and which PostgreSQL would still show it.`;
    throw new NothingChanged("cannot-apply", message, {
      cure: `First only take the other migration back${inTerminal(" (--only revert:NAME)")}, and then sync again.`,
    });
  }
}
