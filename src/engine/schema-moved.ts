import { NothingChanged } from "../errors";

/** Another session changed the schema while it was read, or between reading it and taking the lock. */
export class SchemaMoved extends Error {}

/** Runs `work` again if it meets that. */
export async function whileSchemaMoves<T>(work: () => Promise<T>): Promise<T> {
  for (let tries = 0; tries < 3; tries++) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof SchemaMoved)) throw error;
    }
  }
  throw new NothingChanged("stale", "Another session keeps changing the schema.", {
    cure: "Wait until it has finished.",
  });
}
