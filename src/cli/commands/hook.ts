import { realpathSync } from "node:fs";
import { UserError } from "../../errors";
import { withLoginsMasked } from "../../protocol/logins";
import { findSites, projectOrThrow, settle, type Finding, type Site } from "../../project/projects";
import { installHook, removeHook } from "../../project/setup";
import { statusAfterCheckout } from "../../sync/status";
import { gitOperation } from "../../project/watch";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { counted } from "../../protocol/wording";
import { styled } from "../text";
import { pendingOf } from "../views/changes";

/** No flag lets a mere checkout run a stranger's code. */
const UNATTENDED = { trusts: "team" } as const;

export async function installCommand({ folder, options, terminal }: Context): Promise<ExitCode> {
  const program = [process.execPath, ...process.argv.slice(1, 2).map((script) => realpathSync(script))];
  const { file, changed } = await installHook(folder, program, options);
  terminal.print([changed ? `Added a notice of pending changes to ${file}.` : `${file} already has the notice.`]);
  return EXIT.done;
}

export async function removeCommand({ folder, terminal }: Context): Promise<ExitCode> {
  const { file, changed } = await removeHook(folder);
  terminal.print([
    changed ? `Removed the notice from ${file}.` : `${file} has no notice from Lockstep for this folder.`,
  ]);
  return EXIT.done;
}

/** What the hook runs: a line for each database that is out of step. It never asks, applies or fails a checkout. */
export async function runCommand({ folder, options, run, terminal }: Context): Promise<ExitCode> {
  if (gitOperation(folder)) return EXIT.done;
  const say = (text: string): void => terminal.warn([[styled("yellow", "lockstep: "), text]]);
  const sayProblem = (error: unknown): Finding[] => {
    if (!(error instanceof UserError)) throw error;
    const commit = error.problem.consent?.outsideCode?.commit;
    if (commit === undefined) say(`could not check: ${withLoginsMasked(error.message).split("\n")[0]}`);
    else
      say(
        `did not check, as that would run the code of commit ${commit}, which is neither yours nor on a branch of origin. ` +
          'To approve it, run "lockstep status" in a terminal.',
      );
    return [];
  };
  // A hook may serve other repositories, and branches from before there was a model.
  const hasModel = ({ models }: Site): boolean => models?.length !== 0;
  const findings = await findSites(folder, options)
    .then((sites) => settle(sites.filter(hasModel), { ...options, ...UNATTENDED }, folder))
    .catch(sayProblem);
  for (const finding of findings) {
    try {
      const { changes, database, unsynced, reset } = await statusAfterCheckout(projectOrThrow(finding), {
        ...run,
        ...UNATTENDED,
      });
      if (reset) say(reset);
      const count = pendingOf(changes).length;
      if (count > 0) say(`${database} is ${counted(count, "change")} away from this branch. Run "lockstep apply".`);
      else if (unsynced[0]) say(`${database} is not in sync. ${unsynced[0].reason} ${unsynced[0].cure}`);
    } catch (error) {
      sayProblem(error);
    }
  }
  return EXIT.done;
}
