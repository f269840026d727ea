import { statSync } from "node:fs";
import { codeOf, UserError } from "../errors";
import type { Project } from "../protocol/project";
import { ConsentNeeded, grantConsent, type Consent } from "../project/guard";
import {
  findSites,
  projectOrThrow,
  projectWithoutModel,
  settle,
  type Finding,
  type Overrides,
  type Site,
} from "../project/projects";
import type { Run } from "../project/run";
import { pickDatabase, pickModel, writeSetup, type Picker } from "../project/setup";
import { EXIT, type ExitCode } from "./exit-codes";
import type { CommonOptions } from "./options";
import type { Terminal } from "./terminal";
import { styled } from "./text";
import { warningLines } from "./views/warnings";
import { problemLines } from "./views/problem";

const CODE_FILE = /\.[cm]?[jt]s$/;

/** What every command works with: the terminal, the common options, and the way from those to projects. */
export class Context {
  readonly folder = workingFolder();
  readonly run: Run;
  /** The options, as they bear on finding projects. */
  private readonly overrides: Overrides & Pick<Run, "trusts">;

  constructor(
    readonly options: CommonOptions,
    readonly terminal: Terminal,
    signal: AbortSignal,
  ) {
    const { allowHost, allowCommand, model = "" } = options;
    // Naming a file of code is asking for it to be run. A folder may hold code that the user did not expect.
    const namesCode = CODE_FILE.test(model) && statSync(model, { throwIfNoEntry: false })?.isFile();
    const onProgress = (message: string): void => terminal.progress(message);
    const onWarning = (message: string): void => terminal.warn(warningLines([message]));
    const trusts = allowCommand ? "anyone" : this.canAsk ? "team" : "checkout";
    this.run = { signal, onProgress, onWarning, allowHost, allowCommand: allowCommand ?? namesCode, trusts };
    this.overrides = { ...options, trusts };
  }

  /** Output for programs is never held up by a question. */
  get canAsk(): boolean {
    return this.terminal.canAsk && !this.options.json;
  }

  async site(): Promise<Site> {
    return this.oneOf(await findSites(this.folder, this.options));
  }

  /** The one project that the command is about. */
  async project(): Promise<Project> {
    const sites = await findSites(this.folder, this.options);
    // With --url every site would have the same database, so one is chosen first.
    const findings = await settle(this.options.url ? [await this.oneOf(sites)] : sites, this.overrides, this.folder);
    return this.completed(await this.oneOf(findings));
  }

  /** For commands that read no model, and so work on a branch that has none, or with --url alone. */
  async projectForDatabase(): Promise<Project> {
    const { url, project } = this.options;
    const sites = await findSites(this.folder, this.options);
    const [first] = sites;
    if (url && first && !project) return projectWithoutModel(first, this.overrides);
    // Of several packages with one database, the one that was chosen as its owner.
    const owners = sites.length > 1 ? await settle(sites, this.overrides, this.folder) : sites;
    return projectWithoutModel(
      await this.oneOf(sites.filter(({ name }) => owners.some((owner) => owner.name === name))),
      this.overrides,
    );
  }

  /** Does `work` for each project in turn. One project's problem does not stop the others. */
  async eachProject(work: (project: Project) => Promise<ExitCode>): Promise<ExitCode> {
    const { url, model, json } = this.options;
    if (url ?? model ?? json) return work(await this.project());
    const findings = await settle(await findSites(this.folder, this.options), this.overrides, this.folder);
    if (findings.length === 1) return work(await this.completed(await this.oneOf(findings)));

    const codes: ExitCode[] = [];
    for (const finding of findings) {
      this.terminal.print([...(codes.length > 0 ? [""] : []), styled("bold", `[${finding.name}]`)]);
      try {
        codes.push(await work(projectOrThrow(finding)));
      } catch (error) {
        if (!(error instanceof UserError) || this.run.signal?.aborted) throw error;
        this.terminal.warn(problemLines(error.problem));
        codes.push(EXIT.problem);
      }
    }
    return [EXIT.problem, EXIT.undecided, EXIT.differences].find((code) => codes.includes(code)) ?? EXIT.done;
  }

  /** Does `work`, and again after each command that the user approves. A host is never confirmed in passing. */
  async approving<T>(project: Project, work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof ConsentNeeded) || error.consent.kind !== "command" || !this.canAsk) throw error;
        if (!(await this.approves(project, error.consent))) throw error;
      }
    }
  }

  /** Whether the user wants `action` done: by --yes, or by an answer. Says so if they do not. */
  async agreed(action: string): Promise<boolean> {
    if (this.options.yes || (this.canAsk && (await this.terminal.confirm(`${action}?`)))) return true;
    const why = this.canAsk ? "" : " There is no terminal to ask on: pass --yes to go ahead.";
    this.terminal.warn([`Nothing was changed.${why}`]);
    return false;
  }

  readonly pick: Picker = async (what, candidates) => {
    const chosen = this.canAsk ? await this.terminal.choose(`Which ${what} is it?`, candidates) : undefined;
    if (chosen) return chosen.value;
    const list = candidates.map(({ label }) => label).join(", ");
    const message =
      candidates.length === 1
        ? `Lockstep cannot tell whether ${list} is the project's ${what}.`
        : `There are several ${what}s to choose from: ${list}.`;
    throw new UserError("ambiguous", message, {
      cure: `Name one with ${what === "model" ? "--model" : "--url"}, or run this in a terminal.`,
    });
  };

  /** Asks about what discovery left open, once: the answer goes into lockstep.json. */
  private async completed(finding: Finding): Promise<Project> {
    const consent = finding.problem?.consent;
    if (consent && this.canAsk && (await this.approves(finding, consent)))
      return this.completed(await this.again(finding));
    if (finding.problem?.code !== "ambiguous" || !this.canAsk) return projectOrThrow(finding);
    const database = this.options.url ? undefined : await pickDatabase(finding, this.pick);
    const model = this.options.model ? undefined : await pickModel(finding, this.pick);
    this.terminal.warn([`Saved the choice in ${writeSetup(finding, { database, model })}.`]);
    const settled = await this.again(finding);
    return settled.problem?.consent ? this.completed(settled) : projectOrThrow(settled);
  }

  private async again({ name }: Finding): Promise<Finding> {
    const own = (await findSites(this.folder, this.options)).filter((site) => site.name === name);
    return this.oneOf(await settle(own, this.overrides, this.folder));
  }

  private async approves(project: Pick<Project, "root">, consent: Consent): Promise<boolean> {
    const { subject, outsideCode } = consent;
    this.terminal.warn(["Reading the model runs code from this workspace:", ["  ", styled("cyan", subject)]]);
    if (outsideCode) {
      const source = "is neither yours nor on a branch of origin. Its code would run with your rights.";
      this.terminal.warn([[styled("yellow", `Commit ${outsideCode.commit}`), ` ${source}`]]);
    }
    const question = outsideCode ? "Run it, with that commit's code?" : "Run it, now and from now on?";
    if (!(await this.terminal.confirm(question))) return false;
    grantConsent(project, consent);
    return true;
  }

  private async oneOf<Named extends { readonly name: string }>(all: readonly Named[]): Promise<Named> {
    const options = all.map((value) => ({ label: value.name, value }));
    const chosen =
      all.length === 1 ? options[0] : this.canAsk && (await this.terminal.choose("Which project?", options));
    if (chosen) return chosen.value;
    throw new UserError("ambiguous", `There are several projects here: ${all.map(({ name }) => name).join(", ")}.`, {
      cure: "Name one with --project, or run this in its folder.",
    });
  }
}

function workingFolder(): string {
  try {
    return process.cwd();
  } catch (cause) {
    if (codeOf(cause) !== "ENOENT") throw cause;
    const cure = "Change to a folder that this branch has.";
    throw new UserError("usage", "The working folder no longer exists.", { cure, cause });
  }
}
