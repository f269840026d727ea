// What a database holds of Lockstep's record, whichever version wrote it.
import type { MigrationFacts } from "../model/migrations/facts";
import type { Mark } from "../model/migrations/marks";
import type { Session } from "../postgres/session";
import { creationsOf } from "./creations";
import type { History } from "./history/read";
import { APPLIED, emptyStash, isCurrent, JOURNALS, NO_JOURNALS } from "./record";
import type { AppliedRecord, Journals, Noted, Stash } from "./record";
import { journalIdOf, leftIn, notedIn, type Ledger } from "./version-1/ledger";

export class Kept {
  private loaded: Promise<Journals> | undefined;

  private constructor(
    private readonly session: Session,
    readonly noted: readonly Noted[],
    readonly stashed: AppliedRecord["stashed"],
    /** The ids and marks of tables and columns that were made ahead of their migration. */
    readonly ahead: readonly string[],
    private readonly load: () => Promise<Journals>,
  ) {}

  static async read(session: Session, branch: readonly MigrationFacts[] = [], history?: History): Promise<Kept> {
    const record = await APPLIED.read(session);
    if (record?.version === 1) {
      const journals = journalsIn(record);
      const owing = branch.filter(({ name }) => record.owed.some((debt) => debt.name === name));
      return new Kept(
        session,
        notedIn(record, branch, history),
        journals.stashes,
        owing.flatMap(creationsOf),
        async () => journals,
      );
    }
    // After a reset the rows are others. What was shelved stays there, for the user to restore or discard.
    if (!record || !(await isCurrent(session, record))) return new Kept(session, [], [], [], async () => NO_JOURNALS);
    return new Kept(
      session,
      record.applied,
      record.stashed,
      record.ahead,
      async () => (await JOURNALS.read(session)) ?? NO_JOURNALS,
    );
  }

  journals(): Promise<Journals> {
    return (this.loaded ??= this.load());
  }

  isAhead(id: string, mark: Mark): boolean {
    return this.ahead.includes(id) || this.ahead.includes(mark);
  }
}

function journalsIn(ledger: Ledger): Journals {
  const journals: Journals["journals"] = {};
  for (const { name, isOut, patches } of ledger.effects)
    if (!isOut) journals[journalIdOf(name)] = { xid: "0", events: [], patches };
  const stashes = leftIn(ledger).map(({ name, key }) => ({
    ...emptyStash(name, key, undefined, ""),
    unjournaled: { undone: [], parents: [] },
  }));
  return { ...NO_JOURNALS, journals, stashes };
}

export interface Identity {
  readonly name: string;
  readonly key: string;
  readonly digest?: string;
}

/** The stash that waits for a migration. `predecessor` is the name of the one whose place it takes. */
export function stashFor(
  stashes: readonly Stash[],
  { name, key, digest }: Identity,
  predecessor?: string,
): Stash | undefined {
  const tests: ((stash: Stash) => boolean)[] = [
    (stash) => stash.name === (predecessor ?? name) && (predecessor !== undefined || stash.digest === digest),
    (stash) => stash.digest !== undefined && stash.digest === digest,
    (stash) => stash.name === name,
    (stash) => stash.digest === undefined && stash.name === stash.key && stash.key === key,
  ];
  return tests.reduce<Stash | undefined>((found, test) => found ?? stashes.find(test), undefined);
}
