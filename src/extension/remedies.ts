import * as vscode from "vscode";
import type { Failure, ProjectState } from "../protocol/engine";
import type { Consent } from "../protocol/problem";
import { inOneLine } from "../protocol/wording";
import { buildDatabase } from "./build-database";
import { failureOf, type CallOptions } from "./engine";
import { confirm, plain, reveal } from "./messages";
import type { Services } from "./services";
import { changeDatabase, changeModel, finishSetUp } from "./set-up";

/** The next step after a failure. */
export interface Remedy {
  readonly label: string;
  /** It is a question that explains itself, so it needs no message before it. */
  readonly asks?: true;
  /** Resolves to whether the work that failed should be tried again. */
  run(): Promise<boolean>;
}

const RETRY: Remedy = { label: "Retry", run: async () => true };

function step(label: string, action: () => unknown): Remedy {
  return {
    label,
    run: async () => {
      await action();
      return false;
    },
  };
}

/** The likeliest cure comes first. */
export function remediesFor(services: Services, id: string, failure: Failure): [Remedy, ...Remedy[]] {
  const { engine, log, projects } = services;
  const { consent, location, code, sql } = failure;
  const project = projects.get(id);
  const compareAgain = step("Compare again", () => engine.refresh({ project: id, quietly: false }));
  if (!project) return [code === "bug" ? step("Show log", () => log.show()) : compareAgain];
  const otherDatabase = step("Choose database…", () => changeDatabase(services, project));
  const otherModel = step("Choose model…", () => changeModel(services, project));

  if (consent) {
    const label = consent.kind === "host" ? "Confirm…" : "Approve…";
    return [{ label, asks: true, run: () => askConsent(services, id, consent) }];
  }
  if (failure.offer) {
    const build = (options: CallOptions): Promise<void> => buildDatabase(services, id, options);
    return [step("Create and build", () => attempt(services, id, "Building the database", build)), otherDatabase];
  }
  if (location) return [step("Show", () => reveal(location))];
  if (sql) return [step("Copy the statement", () => vscode.env.clipboard.writeText(sql)), RETRY, otherDatabase];
  switch (code) {
    case "password":
      return [{ label: "Enter password…", asks: true, run: () => askPassword(services, project) }, otherDatabase];
    case "ambiguous":
      return [{ ...step("Choose…", () => finishSetUp(services, project)), asks: true }];
    case "no-database":
    case "no-model":
      return [step("Set up…", () => finishSetUp(services, project))];
    case "unreachable":
      return [RETRY, otherDatabase];
    case "unsupported-server":
    case "permission":
      return [otherDatabase, RETRY];
    case "settings":
      return [otherDatabase, otherModel, RETRY];
    case "model":
      return [RETRY, otherModel];
    case "protected":
      return [{ label: "Lift protection…", run: () => liftProtection(services, id) }, compareAgain];
    case "shelf":
      return [
        step("Look for updates", () => vscode.commands.executeCommand("workbench.extensions.action.checkForUpdates")),
        RETRY,
      ];
    case "git":
    case "usage":
      return [step("Close", () => undefined)];
    case "bug":
      return [step("Show log", () => log.show())];
    case "stale":
    case "outcome-unknown":
      return [compareAgain];
    case "host-not-confirmed":
    case "command-not-approved":
    case "locked":
    case "cancelled":
    case "cannot-apply":
      return [RETRY];
  }
}

/** Shows the cause and the next step. Resolves to whether the work that failed should be tried again. */
export async function offerRemedy(services: Services, id: string, failure: Failure): Promise<boolean> {
  if (failure.code === "cancelled") return false;
  const remedies = remediesFor(services, id, failure);
  if (remedies[0].asks) return remedies[0].run();
  const chosen = await vscode.window.showErrorMessage(plain(inOneLine(failure)), ...remedies.map(({ label }) => label));
  return (await remedies.find(({ label }) => label === chosen)?.run()) ?? false;
}

async function liftProtection({ engine }: Services, project: string): Promise<boolean> {
  const detail =
    'Lockstep can then change this database, at any address. It stays protected while lockstep.json says "protected".';
  if (await confirm("Lift the protection of this database?", detail, "Lift protection"))
    await engine.call("lockstep/unprotect", { project });
  return false;
}

/** Runs work on the database with progress and Cancel. Resolves to undefined if it fails and is not tried again. */
export async function attempt<Result>(
  services: Services,
  id: string,
  title: string,
  work: (options: CallOptions) => Promise<Result>,
): Promise<Result | undefined> {
  const options = { location: vscode.ProgressLocation.Notification, title, cancellable: true };
  for (;;) {
    try {
      return await vscode.window.withProgress(options, (progress, token) =>
        work({ token, onProgress: (message) => progress.report({ message: plain(message) }) }),
      );
    } catch (error) {
      if (!(await offerRemedy(services, id, failureOf(error)))) return undefined;
    }
  }
}

function confirmConsent({ kind, subject, provider, outsideCode }: Consent): Promise<boolean> {
  if (kind === "host") {
    const where = provider
      ? `It looks local, but leads to a hosted server (${provider}).`
      : "It is not on this machine.";
    return confirm(
      `Is ${subject} a development database?`,
      `${where} If you confirm, Lockstep connects to it after every checkout, makes scratch ` +
        "databases on its server, and changes it when you apply. Never confirm production or a shared database.",
      "It is for development",
    );
  }
  if (outsideCode) {
    return confirm(
      "Run code from outside your team?",
      `Commit ${outsideCode.commit} is neither yours nor on a branch of origin. To read the model, Lockstep runs:\n\n` +
        `${subject}\n\nThat can run any file of the commit, with your rights, so read its changes first. ` +
        "Lockstep asks again for each further commit from outside.",
      "Run this code",
    );
  }
  return confirm(
    "Run this workspace's code to read its model?",
    `${subject}\n\nIt runs with your rights, now and whenever the model changes. Lockstep asks again if the command ` +
      "changes, and for a commit that is neither yours nor on a branch of origin.",
    "Approve",
  );
}

async function askConsent({ engine }: Services, project: string, consent: Consent): Promise<boolean> {
  if (!(await confirmConsent(consent))) return false;
  await engine.call("lockstep/consent", { project, consent });
  await engine.refresh({ project, quietly: false });
  return true;
}

export async function askPassword({ context, engine }: Services, { id, login }: ProjectState): Promise<boolean> {
  if (login === undefined) return false;
  const password = await vscode.window.showInputBox({
    title: `Password for ${login}`,
    prompt:
      "Kept in VS Code's secret storage, and used when the settings have none that works. Leave empty to forget it.",
    password: true,
    ignoreFocusOut: true,
  });
  if (password === undefined) return false;
  await (password ? context.secrets.store(login, password) : context.secrets.delete(login));
  await engine.refresh({ project: id, quietly: false });
  return true;
}
