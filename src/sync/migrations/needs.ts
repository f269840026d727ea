import type { MigrationFacts } from "../../model/migrations/facts";
import { partsOfName } from "../../model/migrations/marks";
import { mentions } from "../../model/migrations/words";
import type { Change } from "../../plan/changes";

/**
 * The changes that may be a migration's doing, going by the names in its text. Too many only hold back its record in a
 * partial apply, where too few would record a migration that is partly there.
 */
export function changesOfMigration({ words }: MigrationFacts, changes: readonly Change[]): Change[] {
  const known = new Set(words);
  const isNamed = (name: string | undefined): boolean => mentions(known, partsOfName(name ?? "").at(-1) ?? "");
  return changes.filter(({ action, object }) => {
    const whole = object.parent?.replace(/^[^:]*:/, "");
    if (object.kind === "column") return isNamed(object.name) && isNamed(whole);
    // PostgreSQL names the constraints and indexes that a migration does not, after their table.
    const mayBeUnnamed =
      action !== "drop" && whole !== undefined && object.name.includes(`${partsOfName(whole).at(-1)}_`);
    return isNamed(object.name) || (mayBeUnnamed && isNamed(whole));
  });
}
