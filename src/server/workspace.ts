import { UserError } from "../errors";
import type { Editor } from "./editor";
import { Folder } from "./folder";
import type { Monitor } from "./monitor";

/** The folders of the window. */
export class Workspace {
  private readonly folders = new Map<string, Folder>();

  constructor(readonly editor: Editor) {}

  changeFolders(added: readonly string[], removed: readonly string[]): void {
    for (const path of removed) {
      this.folders.get(path)?.close();
      this.folders.delete(path);
    }
    // A folder that is left may now be the one to look after a project that a removed folder also held.
    if (removed.length > 0) void this.refresh({ quietly: true });
    for (const path of added) {
      const isTaken = (root: string): boolean =>
        [...this.folders].some(
          ([other, { monitors }]) => other !== path && monitors.some((m) => m.place.root === root),
        );
      this.folders.set(path, new Folder(path, this.editor, isTaken));
    }
  }

  async refresh({ project, quietly }: { project?: string; quietly: boolean }): Promise<void> {
    const folders = [...this.folders.values()].filter(
      ({ monitors }) => project === undefined || monitors.some(({ id }) => id === project),
    );
    await Promise.all(folders.map((folder) => folder.survey(quietly ? "poll" : "request")));
  }

  async poll(afterActivity: boolean): Promise<number> {
    await Promise.all([...this.folders.values()].map((folder) => folder.poll(afterActivity)));
    return Math.max(0, ...this.monitors.map(({ lookTook }) => lookTook));
  }

  monitor(project: string): Monitor {
    const monitor = this.monitors.find(({ id }) => id === project);
    if (monitor) return monitor;
    throw new UserError("no-model", "This workspace no longer has that database or its model.", {
      cure: "Check out a branch that has the model, or run Set up.",
    });
  }

  filesChanged(files: readonly string[]): void {
    for (const monitor of this.monitors) monitor.queries.filesChanged(files);
  }

  close(): void {
    for (const folder of this.folders.values()) folder.close();
  }

  private get monitors(): Monitor[] {
    return [...this.folders.values()].flatMap(({ monitors }) => monitors);
  }
}
