// The sides that wait for a migration's return hold the user's rows, so the shelf lists them, and only a discard deletes them.
import { UserError } from "../../errors";
import type { Session } from "../../postgres/session";
import type { Image } from "../../rows/image";
import { readItems } from "../../store/items";
import { migrationId, rerunId } from "../ids";
import { Kept } from "../kept";
import { writeJournals, type Stash } from "../record";
import type { Coming } from "../tasks";
import { deedsOf } from "./counterparts";

export interface KeptSides {
  /** That of the migration's change. */
  readonly id: string;
  /** Those of one name, newest first. */
  readonly stashes: readonly [Stash, ...Stash[]];
  readonly images: readonly (Image & { readonly side: string })[];
}

function imagesOf({ visit }: Stash): KeptSides["images"] {
  const sides = Object.entries({ left: visit?.left, handed: visit?.handed, lent: visit?.lent });
  return sides.flatMap(([side, own]) => own?.tables.flatMap((image) => (image.rows ? { ...image, side } : [])) ?? []);
}

export async function readKeptSides(session: Session): Promise<KeptSides[]> {
  const kept = await Kept.read(session);
  const stashes = kept.stashed.length > 0 ? (await kept.journals()).stashes : [];
  const byName = new Map<string, [Stash, ...Stash[]]>();
  for (const stash of stashes.filter((each) => imagesOf(each).length > 0)) {
    const newer = byName.get(stash.name);
    byName.set(stash.name, newer ? [...newer, stash] : [stash]);
  }
  return [...byName].map(([name, own]) => ({ id: migrationId(name), stashes: own, images: own.flatMap(imagesOf) }));
}

/** Images with equal rows share one file. */
export function bytesOfSides(all: readonly KeptSides[]): number {
  const files = new Map(all.flatMap(({ images }) => images.map(({ rows }) => [rows?.file, rows?.bytes ?? 0])));
  return [...files.values()].reduce((total, bytes) => total + bytes, 0);
}

/** Returns the files that nothing needs any more. */
export async function discardSides(session: Session, discarded: readonly KeptSides[]): Promise<string[]> {
  if (discarded.length === 0) return [];
  const journals = await (await Kept.read(session)).journals();
  const stashes = journals.stashes.map((stash) =>
    stash.visit && discarded.some(({ id }) => id === migrationId(stash.name))
      ? { ...stash, visit: undefined, lacksSides: true }
      : stash,
  );
  const files = async (): Promise<string[]> => (await readItems(session)).flatMap(({ file }) => file ?? []);
  const before = await files();
  await writeJournals(session, { ...journals, stashes });
  const needed = new Set(await files());
  return [...new Set(before)].filter((file) => !needed.has(file));
}

/** Without the sides, nothing tells the rows that have been through the `parts` from those that have not. */
export function requireSides(stashes: readonly Stash[], parts: readonly Coming[]): void {
  if (!stashes.some(({ lacksSides }) => lacksSides)) return;
  const writer = parts.find(
    ({ mode, steps }) => mode === "written" && deedsOf(steps).some(({ writes }) => writes.length > 0),
  );
  if (!writer) return;
  const { name } = writer;
  const message = `${name} has run here before, and the rows that were kept for its return are discarded, so it may convert a value twice. Nothing was changed.`;
  throw new UserError("cannot-apply", message, {
    cure: `On its branch, choose ${rerunId(name)} to run it on all rows, or leave out its data statements with the ignore pattern "${migrationId(name)}".`,
  });
}
