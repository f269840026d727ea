// A squash that is only recorded has no journal of its own. It is taken back as the migrations that really ran.
import type { AppliedMigration } from "./applied";
import type { MigrationPlan } from "./plan";
import type { Noted } from "./record";

/** What the record is to keep of the migrations that the one found migration stands for. Undefined if none has a journal. */
export function absorbedParts({ todo, sources }: MigrationPlan): Noted["parts"] {
  const [whole, ...others] = todo.found;
  // The first migration is never taken back alone.
  if (!whole || others.length > 0 || whole === sources.facts?.migrations[0]) return undefined;
  const parts = todo.absorbed.flatMap(
    ({ name, summary, journal, parts: own }) => own ?? { name, digest: summary?.digest ?? "", journal },
  );
  return parts.every(({ digest }) => digest) && parts.some(({ journal }) => journal) ? parts : undefined;
}

/** Newest first. Undefined for a migration that ran as it is, or where a part's text is lost. */
export async function partsOf(
  whole: AppliedMigration,
  { kept, texts }: MigrationPlan,
): Promise<AppliedMigration[] | undefined> {
  if (!whole.parts) return undefined;
  const known = (await kept.journals()).texts;
  const parts: AppliedMigration[] = [];
  for (const { name, digest, journal } of whole.parts.toReversed()) {
    const text = known[digest];
    const summary = text && (await texts.summaryOf(text, digest));
    if (!summary) return undefined;
    parts.push({ name, row: whole.row, journal, text, summary });
  }
  return parts;
}
