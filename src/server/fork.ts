import { reasonToReview } from "../protocol/attention";
import type { Forked } from "../protocol/fork";
import type { Project } from "../protocol/project";
import { apply } from "../sync/apply";
import { fork } from "../fork/fork";
import { review } from "../sync/review";
import type { Run } from "../project/run";

/** The sync follows the rule of every other single click. */
export async function forkAndSync(project: Project, name: string, run: Run): Promise<Forked> {
  const { result, forked } = await fork(project, name, run);
  const reviewed = await review(forked, {}, run);
  return reasonToReview(reviewed) ? result : { ...result, sync: await apply(forked, { digest: reviewed.digest }, run) };
}
