import { basename } from "node:path";
import { UserError } from "../errors";
import { surveyFolder, type Finding } from "../project/projects";
import { gitOperation, watchFolder, type FolderWatcher } from "../project/watch";
import type { Editor } from "./editor";
import { Monitor, type Cause } from "./monitor";

/** One workspace folder: finds its projects, and has them compared whenever something moves. */
export class Folder {
  monitors: readonly Monitor[] = [];
  private readonly watcher: Promise<FolderWatcher>;
  /** Surveys run one after another, so that the last one asked for has the last word. */
  private surveyed: Promise<unknown> = Promise.resolve();
  private moves = 0;
  private closed = false;

  constructor(
    private readonly path: string,
    private readonly editor: Editor,
    /** Whether another folder of the window already looks after that root. */
    private readonly isTaken: (root: string) => boolean,
  ) {
    this.watcher = watchFolder(path, {
      onChange: ({ headMoved }) => void this.survey(headMoved ? "checkout" : "change"),
      onWaiting: (operation) => this.monitors.forEach((monitor) => monitor.waitFor(operation)),
      onError: (error) => editor.log("warn", editor.failureOf(error).message),
    });
    void this.survey("change");
  }

  /** Resolves when every project has its result, or a later survey takes over.
   * It never rejects: a failure becomes the projects' state. */
  survey(cause: Cause): Promise<void> {
    for (const monitor of this.monitors) monitor.expect(cause);
    if (cause !== "poll") this.moves++;
    return this.findAndVisit((monitor) => monitor.check(cause));
  }

  /** A command may also have changed settings that are not watched, such as those of a project that is not set up. */
  async poll(afterActivity: boolean): Promise<void> {
    const visit = (monitor: Monitor): Promise<void> => monitor.poll(afterActivity);
    await (afterActivity ? this.findAndVisit(visit) : Promise.all(this.monitors.map(visit)));
  }

  close(): void {
    this.closed = true;
    this.adopt([]);
    void this.watcher.then((watcher) => watcher.close());
  }

  private async findAndVisit(visit: (monitor: Monitor) => Promise<void>): Promise<void> {
    const { moves } = this;
    const surveyed = this.surveyed.then(() => this.findProjects());
    this.surveyed = Promise.allSettled([surveyed]);
    try {
      await surveyed;
      // What was found may be of a branch that has already been left.
      if (moves !== this.moves) return;
      const operation = gitOperation(this.path);
      await Promise.all(this.monitors.map((monitor) => (operation ? monitor.waitFor(operation) : visit(monitor))));
      // Building a model can show more of the files that it depends on.
      await (await this.watcher).follow(this.monitors.map(({ place }) => place));
    } catch (error) {
      const failure = this.editor.failureOf(error);
      if (this.monitors.length === 0 && error instanceof UserError) {
        this.adopt([{ name: basename(this.path), root: this.path, problem: error.problem }]);
      }
      for (const monitor of this.monitors) monitor.fail(failure);
    }
  }

  private async findProjects(): Promise<void> {
    const findings = await surveyFolder(this.path);
    await (await this.watcher).follow(findings);
    this.adopt(findings);
  }

  private adopt(findings: readonly Finding[]): void {
    const earlier = this.monitors;
    const ours = this.closed ? [] : findings.filter(({ root }) => !this.isTaken(root));
    this.monitors = ours.map((finding) => {
      const monitor = earlier.find(({ place }) => place.root === finding.root && place.name === finding.name);
      if (!monitor) return new Monitor(finding, this.editor);
      monitor.place = finding;
      return monitor;
    });
    for (const monitor of earlier) if (!this.monitors.includes(monitor)) monitor.close();
  }
}
