// Chooses what runs on the handed rows: the old migrations where that can be done, and else the new ones in their stead.
import type { Step } from "../../model/load/steps";
import { readsRows } from "../../model/migrations/recorded";
import { isAmong } from "../../rows/image";
import { digestOfSteps } from "../journal/pure-run";
import { listed } from "../wording";
import type { Stash } from "../record";
import type { Runner } from "../run";
import type { Coming, RunMigrations } from "../tasks";
import { overlaysTool } from "./over-tool";
import type { RecordedSides } from "./recorded-sides";
import { partsBetween, type Segment } from "./segments";
import type { Today } from "./today";
import { runTrial, type OldSide, type Trial } from "./trial";

export interface Found {
  readonly side: OldSide;
  /** The new migrations have run in place of old ones that did something else. */
  readonly isStandIn: boolean;
}

/** Whether a pure run of this very text has begun with the handed rows, and ended with the left ones. */
function hasMadeLeft(old: readonly Coming[], { stashes }: Segment, { left, handed, isExact }: RecordedSides): boolean {
  const pure = stashes.length === 1 ? stashes[0]?.visit?.journal?.pure : undefined;
  if (!pure || !isExact || pure.sql !== digestOfSteps(old.flatMap(({ steps }) => steps))) return false;
  const untouched = left.tables.filter(({ table }) => !pure.after.some((image) => image.table === table));
  return (
    [...pure.before, ...untouched].every((image) => isAmong(handed.tables, image)) &&
    pure.after.every((image) => isAmong(left.tables, image))
  );
}

export class OldSides {
  private readonly byTool = new Map<Segment, OldSide>();

  constructor(
    private readonly runner: Runner,
    private readonly task: RunMigrations,
    private readonly stepsOf: (stash: Stash) => Promise<readonly Step[] | undefined>,
  ) {}

  /** A program that reads rows can only be run by its tool, and that cannot run twice at a time. So its trials come first. */
  async runPrograms(all: ReadonlyMap<Segment, RecordedSides>): Promise<void> {
    const { migrations, tool, historyTable } = this.task;
    const due: [Segment, RecordedSides][] = [];
    for (const [segment, sides] of tool ? all : [])
      if (
        partsBetween(migrations, segment).some(({ text }) => readsRows(text.up)) &&
        !(await this.oldOf(segment, sides))
      )
        due.push([segment, sides]);
    const last = due.at(-1)?.[0].end.migration;
    if (last === undefined) return;
    const parts = due.map(([{ start, end }, sides]) => ({ sides, first: start.migration, last: end.migration }));
    const stashes = due.flatMap(([segment]) => segment.stashes);
    const trial = { migrations: migrations.slice(0, last + 1), parts, tool, historyTable };
    const { sides } = await this.firstThatRuns([trial], stashes, migrations.slice(parts[0]?.first, last + 1));
    for (const [at, [segment]] of due.entries()) if (sides[at]) this.byTool.set(segment, sides[at]);
  }

  /** Call it at the start of the segment. */
  async of(segment: Segment, sides: RecordedSides, today: Today): Promise<Found> {
    const early = this.byTool.get(segment);
    if (early) return { side: early, isStandIn: !segment.isUnchanged };
    const { migrations, tool, historyTable } = this.task;
    const fresh = partsBetween(migrations, segment);
    const old = await this.oldOf(segment, sides);
    if (old && hasMadeLeft(old, segment, sides))
      return { side: { tables: sides.left.tables, events: [] }, isStandIn: false };
    const canStandIn = !(tool && fresh.some(({ text }) => readsRows(text.up))) && !(old && segment.isUnchanged);
    const trials = [...(old ? [old] : []), ...(canStandIn ? [fresh] : [])].map((own) => ({
      migrations: own,
      parts: [{ sides, first: 0, last: own.length - 1, today }],
      historyTable,
    }));
    const found = await this.firstThatRuns(trials, segment.stashes, fresh);
    const side = found.sides[0] ?? { tables: [], events: [] };
    return { side, isStandIn: found.migrations !== old && !segment.isUnchanged };
  }

  /** Undefined where a text is not known, or is that of a program which does more than its recording says. */
  private async oldOf(segment: Segment, { at }: RecordedSides): Promise<Coming[] | undefined> {
    const fresh = partsBetween(this.task.migrations, segment);
    if (segment.isRest) return fresh;
    const [first] = fresh;
    const all: Coming[] = [];
    for (const stash of segment.stashes.filter((each) => each.at === at)) {
      const steps = await this.stepsOf(stash);
      if (!first || !steps || steps.some(({ statement }) => readsRows(statement.text))) return undefined;
      all.push({ ...first, name: stash.name, steps });
    }
    return all;
  }

  private async firstThatRuns(
    trials: readonly Omit<Trial, "isRough" | "overlaysTool">[],
    stashes: readonly Stash[],
    fresh: readonly Coming[],
  ): Promise<{ sides: OldSide[]; migrations: readonly Coming[] }> {
    const { transaction } = this.runner;
    const names = listed(fresh.map(({ name }) => name));
    let failure: Error | undefined;
    for (const isRough of [false, true]) {
      for (const trial of trials) {
        transaction.progress(`Comparing with what ${names} made of the earlier rows`);
        const sides = await runTrial(this.runner.twin(), {
          ...trial,
          isRough,
          overlaysTool: stashes.some(overlaysTool),
        });
        if (sides instanceof Error) {
          failure = sides;
          continue;
        }
        return { sides, migrations: trial.migrations };
      }
    }
    // The last trial was on rows that the database has, so its error is one that the user can correct.
    throw failure ?? new Error(`Nothing could be run in place of ${names}.`);
  }
}
