import { join } from "node:path";
import { UserError } from "../errors";
import { modelFiles } from "../discovery/models";
import type { Project } from "../protocol/project";
import { composeFilesOf } from "../workspace/compose";
import { findRepository, foldersUpToTop, operationUnderWay, type GitOperation } from "../git/repository";
import { readProjectSettings } from "../workspace/settings";
import { SETTINGS_FILE } from "../workspace/settings-format";
import { envFilesOf } from "../workspace/variables";
import { Watcher, type WatchListener } from "../workspace/watcher";

export type { WatchListener, WorkspaceChange } from "../workspace/watcher";
export type { GitOperation };

export interface FolderWatcher {
  /**
   * Watches the settings and models of these findings from now on. Call it after each `surveyFolder` and before
   * comparing, and again afterwards, as building a model can show more of the files that it depends on.
   */
  follow(findings: readonly { readonly root: string; readonly project?: Project }[]): Promise<void>;
  close(): void;
}

/** Reports checkouts, pulls, resets, merges and changes of settings from now on, and of models once they are followed. */
export async function watchFolder(folder: string, listener: WatchListener): Promise<FolderWatcher> {
  const watcher = await Watcher.start(folder, listener);
  watcher.follow(settingsFilesOf(folder));
  return {
    async follow(findings) {
      const models = await Promise.all(findings.map(({ project }) => (project ? modelFiles(project) : [])));
      const settings = [folder, ...findings.map(({ root }) => root)].flatMap(settingsFilesOf);
      const ofTools = findings.flatMap(({ project }) => project?.configured?.files ?? []);
      watcher.follow([...new Set([...settings, ...ofTools, ...models.flat()])]);
    },
    close: () => watcher.close(),
  };
}

/** The rebase or merge that is under way, during which the files are no branch's model. */
export function gitOperation(folder: string): GitOperation | undefined {
  const repository = findRepository(folder);
  return repository && operationUnderWay(repository);
}

function settingsFilesOf(root: string): string[] {
  const settings = foldersUpToTop(root).map((folder) => join(folder, SETTINGS_FILE));
  return [...settings, ...envFilesOf(root), ...namedEnvFilesOf(root), ...composeFilesOf(root)];
}

function namedEnvFilesOf(root: string): string[] {
  try {
    return readProjectSettings(root).flatMap(({ envFile }) => (envFile ? [join(root, envFile)] : []));
  } catch (error) {
    // The survey reports a mistake in lockstep.json, and repairing it is itself a change.
    if (error instanceof UserError) return [];
    throw error;
  }
}
