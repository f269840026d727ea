import { gitLines } from "./command";
import type { Repository } from "./repository";

/** Where a commit and HEAD have parted. Empty if they have nothing in common. */
export function mergeBasesWith(repository: Repository, commit: string): Promise<string[]> {
  return gitLines(repository, ["merge-base", "--end-of-options", "HEAD", commit], { mayFindNone: true });
}
