import { describeDatabase, grantConsent, revokeConsents } from "../../project/guard";
import { protectDatabase, unconfirmedServers, unprotectDatabase } from "../../project/server-consents";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { warningLines } from "../views/warnings";

export async function allowHostCommand(context: Context): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  const hosts = await unconfirmedServers(project);
  if (hosts.length === 0) context.terminal.print([`${describeDatabase(project)} needs no confirming.`]);
  for (const consent of hosts) {
    const where = consent.provider ? `leads to a hosted server (${consent.provider})` : "is not on this machine";
    context.terminal.print([`${consent.subject} ${where}. Lockstep would read it on every checkout.`]);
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
  const doubt = await protectDatabase(project, context.run);
  context.terminal.print([`${describeDatabase(project)} is protected: Lockstep will not write to it.`]);
  if (doubt) {
    const limit = "Lockstep may not know it at another address, such as a tunnel's, until it has connected to it.";
    context.terminal.warn(warningLines([limit, doubt.reason, doubt.cure]));
  }
  return EXIT.done;
}

export async function unprotectCommand(context: Context): Promise<ExitCode> {
  const project = await context.projectForDatabase();
  const others = await unprotectDatabase(project, context.run);
  context.terminal.print([
    `${describeDatabase(project)} is not protected.`,
    ...others.map((address) => `Nor is ${address}, which is the same database or has a physical copy of it.`),
  ]);
  return EXIT.done;
}
