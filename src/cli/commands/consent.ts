import { describeDatabase, grantConsent, protect, revokeConsents, unconfirmedHosts, unprotect } from "../../sync/guard";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";

export async function allowHostCommand(context: Context): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  const hosts = unconfirmedHosts(project);
  if (hosts.length === 0) context.terminal.print([`${describeDatabase(project)} needs no confirming.`]);
  for (const consent of hosts) {
    context.terminal.print([`${consent.subject} is not on this machine. Lockstep would read it on every checkout.`]);
    if (!(await context.agreed("Confirm that it is for development"))) return EXIT.undecided;
    grantConsent(project, consent);
    context.terminal.print([`Confirmed ${consent.subject} for ${project.root}.`]);
  }
  return EXIT.done;
}

export async function revokeCommand(context: Context): Promise<ExitCode> {
  const site = await context.site();
  revokeConsents(site);
  context.terminal.print([`Forgot every confirmed host and approved command of ${site.root}.`]);
  return EXIT.done;
}

export async function protectCommand(context: Context): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  protect(project);
  context.terminal.print([`${describeDatabase(project)} is protected: Lockstep will not write to it.`]);
  return EXIT.done;
}

export async function unprotectCommand(context: Context): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  unprotect(project);
  context.terminal.print([`${describeDatabase(project)} is not protected.`]);
  return EXIT.done;
}
