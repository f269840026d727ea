// Which pending statements do what a migration did that has been squashed, split or edited since.
import type { Step } from "../../model/load/steps";
import { schemaEffectsOf } from "../../model/migrations/schema-effects";
import { digestOfSql, rowEffectsOf } from "../../model/migrations/summary";
import { convertedByUpdate } from "../journal/conversions";

/** What one statement does. */
export interface Deed {
  readonly hash: string;
  /** The tables and columns that it makes, and those whose rows it writes. */
  readonly makes: readonly string[];
  readonly writes: readonly string[];
  /** The columns whose values it computes from themselves, so that they are in other terms afterwards. */
  readonly converts: readonly string[];
}

export interface PendingDeed extends Deed {
  readonly migration: number;
  readonly statement: number;
}

export interface Kinship {
  /** The pending migration that takes the old one's place, if one does. */
  readonly successor: number | undefined;
  readonly isSameBranch: boolean;
  /** Whether a pending migration may be the old one rewritten, where it writes the same rows. */
  mayBeRewrite(migration: number): boolean;
}

export interface Counterparts {
  readonly deeds: readonly PendingDeed[];
  /** They are only a part of the old migration, as on a commit from before a squash or an edit. The whole may come again. */
  readonly isPart: boolean;
  /** The old statements that have no equal among them. */
  readonly lacking: readonly Deed[];
}

/** What a program writes. */
const ANYTHING = "*";

export const bare = (objectName: string): string => objectName.replace(/:public\./, ":");
const overlap = (a: readonly string[], b: readonly string[]): boolean => a.some((each) => b.includes(each));
export const knownWrites = (deeds: readonly Deed[]): string[] =>
  deeds.flatMap(({ writes }) => writes.filter((place) => place !== ANYTHING));

export function deedsOf(steps: readonly Step[]): Deed[] {
  return rowEffectsOf(steps.map(({ statement }) => statement)).map(({ statement, effect }) => ({
    hash: digestOfSql(statement.text),
    makes: schemaEffectsOf(statement).flatMap(({ does, objectName }) =>
      does === "create" && /^(column|relation):/.test(objectName) ? bare(objectName) : [],
    ),
    writes: effect && effect.kind !== "support" ? (effect.writes?.map(bare) ?? [ANYTHING]) : [],
    converts: (effect?.kind === "conversion" ? (effect.writes ?? []) : convertedByUpdate(statement)).map(bare),
  }));
}

/** Where `whole` has all of `part`, in a row. -1 if nowhere. */
function indexOfRun(part: readonly Deed[], whole: readonly Deed[]): number {
  const isAt = (start: number): boolean => part.every(({ hash }, offset) => whole[start + offset]?.hash === hash);
  return part.length > 0 ? whole.findIndex((_, start) => isAt(start)) : -1;
}

/** Siblings may well add the same column, but hardly do the very same to rows. So only such statements count across branches. */
export function counterpartsOf(old: readonly Deed[], open: readonly PendingDeed[], kinship: Kinship): Counterparts {
  const { successor, isSameBranch } = kinship;
  const isOfLine = isSameBranch || successor !== undefined;
  const start = indexOfRun(old, open);
  if (start >= 0 && (isOfLine || knownWrites(old).length > 0))
    return { deeds: open.slice(start, start + old.length), isPart: false, lacking: [] };

  const migrations = [...new Set(open.map(({ migration }) => migration))].map((migration) => ({
    migration,
    deeds: open.filter((deed) => deed.migration === migration),
  }));
  const parts = migrations.filter(({ deeds }) => indexOfRun(deeds, old) >= 0);
  if (!isOfLine) {
    const deeds = parts.flatMap((part) => part.deeds);
    const lacking = old.filter(({ hash }) => !deeds.some((deed) => deed.hash === hash));
    return { deeds: knownWrites(deeds).length > 0 ? deeds : [], isPart: true, lacking };
  }
  const makes = old.flatMap((deed) => deed.makes);
  const related = migrations.filter(
    (each) =>
      each.migration === successor ||
      parts.includes(each) ||
      each.deeds.some((deed) => overlap(deed.makes, makes)) ||
      (kinship.mayBeRewrite(each.migration) && overlap(knownWrites(each.deeds), knownWrites(old))),
  );
  const near = related.flatMap(({ deeds }) => deeds);
  const gone = [...old];
  const equal = near.filter(({ hash }) => {
    const at = gone.findIndex((deed) => deed.hash === hash);
    return at >= 0 && gone.splice(at, 1).length > 0;
  });
  const written = gone.flatMap(({ writes }) => writes);
  const replaces = (deed: PendingDeed): boolean => {
    const isOwn = successor === undefined || deed.migration === successor;
    const mayBeAny = isOwn && [deed.writes, written].some((places) => places.includes(ANYTHING));
    const writesAlike = deed.writes.length > 0 && written.length > 0 && (mayBeAny || overlap(deed.writes, written));
    return writesAlike || overlap(deed.makes, makes);
  };
  const deeds = near.filter((deed) => equal.includes(deed) || replaces(deed));
  const isPart = knownWrites(gone).length > 0 && deeds.every((deed) => equal.includes(deed));
  return { deeds, isPart, lacking: gone };
}
