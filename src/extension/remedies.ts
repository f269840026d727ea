import * as vscode from "vscode";
import type { Failure, ProjectState } from "../protocol/engine";
import { inOneLine } from "../protocol/wording";
import { buildDatabase } from "./build-database";
import { failureOf, type CallOptions } from "./engine";
import { confirm, plain, reveal } from "./messages";
import type { Services } from "./services";
import { finishSetUp } from "./set-up";

/** The next step after a failure. */
export interface Remedy {
  readonly label: string;
  /** It is a question that explains itself, so it needs no message before it. */
  readonly asks?: true;
  /** Resolves to whether the work that failed should be tried again. */
  run(): Promise<boolean>;
}

export function remedyFor(services: Services, id: string, failure: Failure): Remedy {
  const { engine, log, projects } = services;
  const { consent, location, code } = failure;
  const project = projects.get(id);
  const step = (label: string, action: () => unknown): Remedy => ({
    label,
    run: async () => {
      await action();
      return false;
    },
  });

  if (consent) {
    const label = consent.kind === "host" ? "Confirm…" : "Approve…";
    return { label, asks: true, run: () => askConsent(services, id, consent) };
  }
  if (failure.offer) {
    return step("Create and build", () =>
      attempt(services, id, "Building the database", (options) => buildDatabase(services, id, options)),
    );
  }
  if (location) return step("Show", () => reveal(location));
  if (code === "password" && project) {
    return { label: "Enter password…", asks: true, run: () => askPassword(services, project) };
  }
  if (code === "ambiguous" && project) return { ...step("Choose…", () => finishSetUp(services, project)), asks: true };
  if ((code === "no-database" || code === "no-model") && project) {
    return step("Set up…", () => finishSetUp(services, project));
  }
  if (code === "usage") return step("Close", () => undefined);
  if (code === "bug") return step("Show log", () => log.show());
  if (code === "stale" || code === "outcome-unknown" || code === "protected") {
    return step("Compare again", () => engine.refresh({ project: id, quietly: false }));
  }
  return { label: "Retry", run: async () => true };
}

/** Shows the cause and the next step. Resolves to whether the work that failed should be tried again. */
export async function offerRemedy(services: Services, id: string, failure: Failure): Promise<boolean> {
  if (failure.code === "cancelled") return false;
  const remedy = remedyFor(services, id, failure);
  const message = plain(inOneLine(failure));
  const accepted = remedy.asks ?? (await vscode.window.showErrorMessage(message, remedy.label));
  return accepted ? remedy.run() : false;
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

async function askConsent(
  { engine }: Services,
  project: string,
  consent: Required<Failure>["consent"],
): Promise<boolean> {
  const agreed =
    consent.kind === "host"
      ? await confirm(
          `Is ${consent.subject} a development database?`,
          "It is not on this machine. If you confirm, Lockstep connects to it after every checkout, makes scratch " +
            "databases on its server, and changes it when you apply. Never confirm production or a shared database.",
          "It is for development",
        )
      : await confirm(
          "Run this workspace's code to read its model?",
          `${consent.subject}\n\nIt runs with your rights, now and whenever the model changes, on every branch. ` +
            "Lockstep asks again if the command changes, but not if the code that it runs does.",
          "Approve",
        );
  if (!agreed) return false;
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
