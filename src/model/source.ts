import type { ModelSettings, Project } from "../protocol/project";
import type { Recipe } from "./model";

/** One form that a model can take. */
export interface ModelSource {
  /** Its name as `model.kind` in lockstep.json. */
  readonly kind: string;
  /** Whether the existing file or folder at the absolute `path` is a model of this kind. */
  recognises(path: string): Promise<boolean>;
  /** The models of this kind among a workspace's `files`, which are relative to `root` and use `/`. */
  discover(root: string, files: readonly string[]): Promise<ModelSettings[]>;
  /** Whether a migration tool's folder can go with a model of this kind. Absent for the folders themselves. */
  readonly pairsWith?: (tool: string) => boolean;
  /** Whether a dump that was found is only a by-product of the model of this kind at `path`. */
  readonly hasDump?: (path: string, dump: string) => boolean;
  /** Runs on every check, also on a cache hit: it neither parses SQL nor runs the workspace's code. */
  recipe(project: Project): Promise<Recipe>;
}
