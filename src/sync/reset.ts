// What a look says when the database has lost the rows that a snapshot has.
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { isDatabaseMissing } from "../project/beside";
import { withDatabase, type Context } from "../project/database";
import type { Run } from "../project/run";
import type { Project } from "../protocol/project";
import { finishDiscard } from "../snapshot/discard";
import { hasMetOtherWork } from "../snapshot/give-way";
import { readSighting, wasReset, type Taken } from "../snapshot/sighting";
import type { Sides } from "./comparison";

const commandFor = (id: string): string => `"lockstep snapshot restore ${id}"`;
const offerOf = ({ id }: Taken): string =>
  `The snapshot ${id} has the earlier rows. ${inTerminal("Run", "In a terminal, run")} ${commandFor(id)} to get them back.`;

export async function resetOf({ project, session }: Context): Promise<Pick<Sides, "reset">> {
  const sighting = readSighting(project);
  // A migration may be at work on the table. Only the note rests on this, and the next look gives it.
  const isReset = await wasReset(session, sighting).catch((error: unknown) => {
    if (!hasMetOtherWork(error)) throw error;
    return false;
  });
  const last = isReset ? sighting?.snapshot : sighting?.beforeReset;
  return { reset: last && `The database has been made anew, emptied or seeded again. ${offerOf(last)}` };
}

/** Connects for a look. Where the database is gone, the problem names the snapshot that has its rows. */
export function withLook<T>(project: Project, run: Run, work: (context: Context) => Promise<T>): Promise<T> {
  async function look(context: Context): Promise<T> {
    await finishDiscard(context);
    return work(context);
  }
  return withDatabase(project, run, "read", look).catch((error: unknown) => {
    const sighting = isDatabaseMissing(error) ? readSighting(project) : undefined;
    const last = sighting?.tables.length ? sighting.snapshot : sighting?.beforeReset;
    if (!last || !(error instanceof UserError)) throw error;
    const { code, message, cure = "", ...details } = error.problem;
    throw new UserError(code, message, { ...details, cure: `${cure} ${offerOf(last)}`.trim(), cause: error.cause });
  });
}
