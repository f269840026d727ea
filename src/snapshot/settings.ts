// The database's own settings come back with a snapshot, as its migrations may have made them.
import { alterSetting, changesBetween, clauseFor, readSettings } from "../migrate/database-settings/catalog";
import { attempt } from "../postgres/savepoint";
import type { Session } from "../postgres/session";
import type { Snapshot } from "./format";

/** Others may hold a secret, or make a session load code. */
const HARMLESS = /^(search_path|timezone|datestyle|intervalstyle|default_text_search_config)$/i;

export const mayBeShared = ({ role, name }: Snapshot["contents"]["settings"][number]): boolean =>
  role === null && HARMLESS.test(name);

/** Returns a warning for each that cannot be set. An import only adds. */
export async function restoreSettings(session: Session, { header, contents }: Snapshot): Promise<string[]> {
  const isImported = header.kind === "imported";
  const wanted = isImported ? contents.settings.filter(mayBeShared) : contents.settings;
  const warnings: string[] = [];
  for (const { role, name, after } of changesBetween(await readSettings(session), wanted)) {
    if (isImported && after === null) continue;
    const { refusal } = await attempt(session, () => alterSetting(session, role, clauseFor(name, after)));
    if (refusal) warnings.push(`The database's setting ${name} is not the snapshot's: ${refusal.message}.`);
  }
  return warnings;
}
