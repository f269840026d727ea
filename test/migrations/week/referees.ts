// The two judges of a synced database: a fresh replay, and the memory of how the same migrations were left.
import { createDatabase, dropDatabase } from "../../support/postgres";
import { idsOf, namesOf, type Change } from "./changes";
import type { Ledger } from "./ledger";
import { contentsOf, definitionsOf, differences, factsOf, laggingSequences, type Facts } from "./observe";
import { FIELDS } from "./schema";

/** What Lockstep did wrong, as opposed to a mistake in the test. */
export class Fault extends Error {
  constructor(heading: string, lines: string[]) {
    super([heading, ...lines.map((line) => `  ${line}`)].join("\n"));
  }
}

export function requireNone(heading: string, lines: string[]): void {
  if (lines.length > 0) throw new Fault(heading, lines);
}

export async function judgeByReplay(url: string, changes: Change[], ledger: Ledger): Promise<void> {
  const replay = await createDatabase(ledger.replay(changes));
  try {
    requireNone("The schema is not a replay's:", differences(await definitionsOf(replay), await definitionsOf(url)));
    const expected = await factsOf(replay, namesOf(changes));
    const found = await factsOf(url, namesOf(changes));
    acceptNewRandomValues(expected, found, changes, ledger);
    const wrong = [...new Set([...expected.keys(), ...found.keys()])].sort().filter((cell) => {
      const [tag, field] = cell.split(" ");
      const isInBoth = expected.has(cell) && found.has(cell);
      if (!isInBoth && field !== "rows") return false;
      if (expected.get(cell) === found.get(cell)) return false;
      return ledger.isCertain(tag, field, changes) || (field === "dock" && !isOwnDock(found.get(cell), tag, ledger));
    });
    requireNone(
      "The rows are not a replay's:",
      wrong.map((cell) => `${cell}: ${found.get(cell) ?? 0}, and should be ${expected.get(cell) ?? 0}`),
    );
    requireNone("A sequence would give a key that is taken:", await laggingSequences(url));
  } finally {
    await dropDatabase(replay);
  }
}

/** Where it is open which of its docks a bike shows, it may also show none, but never another bike's. */
function isOwnDock(dock: string | undefined, tag: string, ledger: Ledger): boolean {
  return dock === "NULL" || ledger.entriesOf(tag, "dock").some(({ literal }) => literal === `'${dock}'`);
}

/** Any random value will do the first time. From then on it is that row's, and replays write it. */
function acceptNewRandomValues(expected: Facts, found: Facts, under: Change[], ledger: Ledger): void {
  for (const [cell, value] of found) {
    const [tag, field] = cell.split(" ");
    if (!FIELDS[field]?.isRandom || value === "NULL" || ledger.entriesOf(tag, field).length > 0) continue;
    ledger.write({ how: "seen", tag, field, literal: `'${value}'`, under });
    if (expected.has(cell)) expected.set(cell, value);
  }
}

/** Leaves nothing unjudged, but knows only the checkouts that were seen since the rows were last written to. */
export class Memory {
  private contents = new Map<string, string[]>();

  forget(): void {
    this.contents.clear();
  }

  async judge(url: string, changes: Change[]): Promise<void> {
    const key = idsOf(changes).join();
    const now = await contentsOf(url);
    requireNone("No edit was made, yet this is not as it was left:", differences(this.contents.get(key) ?? now, now));
    this.contents.set(key, now);
  }
}
