// What a database holds of Lockstep's record, whichever version wrote it.
import type { MigrationFacts } from "../model/migrations/facts";
import type { ObjectName } from "../model/migrations/object-names";
import type { Session } from "../postgres/session";
import { journalIdOf, leftIn, notedIn, type Ledger } from "../upgrades/version-1";
import { creationsOf } from "./creations";
import { asRecorded, type History } from "./history/read";
import { APPLIED, emptyStash, isCurrent, JOURNALS, NO_JOURNALS } from "./record";
import type { AppliedRecord, Journals, Noted } from "./record";

export class Kept {
  private loaded: Promise<Journals> | undefined;

  private constructor(
    private readonly session: Session,
    readonly noted: readonly Noted[],
    readonly stashed: AppliedRecord["stashed"],
    /** The ids and object names of tables and columns that were made ahead of their migration. */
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
      asRecorded(record.applied, history),
      record.stashed,
      record.ahead,
      async () => (await JOURNALS.read(session)) ?? NO_JOURNALS,
    );
  }

  journals(): Promise<Journals> {
    return (this.loaded ??= this.load());
  }

  isAhead(id: string, objectName: ObjectName): boolean {
    return this.ahead.includes(id) || this.ahead.includes(objectName);
  }
}

function journalsIn(ledger: Ledger): Journals {
  const journals: Journals["journals"] = {};
  for (const { name, isOut, patches } of ledger.effects)
    if (!isOut) journals[journalIdOf(name)] = { events: [], patches };
  const stashes = leftIn(ledger).map(({ name, key }) => ({
    ...emptyStash(name, key, undefined, ""),
    unjournaled: { undone: [] },
  }));
  return { ...NO_JOURNALS, journals, stashes };
}
