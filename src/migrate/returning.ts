// Own work whose migration was taken back, and has since been run again by the project's tool.
import { nameParts } from "../postgres/quote";
import { objectOf, type TableEntry } from "../shelf/entry";
import { followed } from "./own-work";
import type { MigrationPlan } from "./plan";
import { shapingOf } from "./static-events";

export interface Returning {
  readonly id: string;
  /** Under the names that it has now. */
  readonly entry: TableEntry;
}

/** `shelved` are the OIDs of the entries that can come back. The user may have discarded or restored what a stash lists. */
export async function returningOf({ todo, kept }: MigrationPlan, shelved: ReadonlySet<number>): Promise<Returning[]> {
  const applied = [...todo.keep];
  const byTool = applied.map(([migration, { journal }]) => (journal ? undefined : migration));
  const isBack = ({ name, digest }: { name: string; digest?: string }): number =>
    byTool.findIndex((migration) => migration && (migration.digest === digest || migration.name === name));
  if (!kept.stashed.some((stash) => isBack(stash) >= 0)) return [];
  return (await kept.journals()).stashes.flatMap((stash) => {
    const at = isBack(stash);
    return (at < 0 ? [] : [...stash.rows, ...stash.values.filter(({ present }) => present > 0)])
      .filter(({ oid }) => shelved.has(oid))
      .map((stashed) => {
        const home = (): string => nameParts(stashed.table)[0] ?? "";
        const renames = applied.slice(at + 1).flatMap(([migration]) => shapingOf(migration, home).renames);
        const entry = renames.reduce<TableEntry>((now, rename) => followed(now, [rename]), stashed);
        return { id: `restore:${objectOf(entry)}`, entry };
      });
  });
}
