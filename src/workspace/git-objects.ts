// Reads from git's object store, for which its text and bytes are needed as they are.
import { execFile } from "node:child_process";
import { dirname } from "node:path";

interface Repository {
  readonly top: string;
}

/** Git gives these to a hook. They outrank `-C`, and would answer for the hook's worktree whichever is asked about. */
const NOT_A_HOOKS = {
  GIT_DIR: undefined,
  GIT_WORK_TREE: undefined,
  GIT_INDEX_FILE: undefined,
  GIT_COMMON_DIR: undefined,
};

/** `failure` is what git said, if it failed. */
export function runGit(
  { top }: Repository,
  args: readonly string[],
  input = "",
): Promise<{ stdout: Buffer; failure?: string }> {
  // A partial clone would go to the network for what it lacks.
  const env = { ...process.env, ...NOT_A_HOOKS, GIT_NO_LAZY_FETCH: "1", GIT_OPTIONAL_LOCKS: "0" };
  // Windows looks for a program in the working folder first, and a branch may hold a git.exe.
  const cwd = dirname(process.execPath);
  return new Promise((resolve) => {
    const options = { cwd, env, encoding: "buffer", maxBuffer: Infinity, windowsHide: true } as const;
    const { stdin } = execFile("git", ["-C", top, ...args], options, (error, stdout, stderr) => {
      const failure = typeof error?.code === "string" ? error.message : stderr.toString().trim();
      resolve({ stdout, failure: error ? failure : undefined });
    });
    // Git may exit without reading, and its exit code tells all.
    stdin?.on("error", () => undefined).end(input);
  });
}

/** Undefined where git fails, as before the first commit. Git is only ever a help here. */
async function gitBytes(repository: Repository, args: readonly string[], input?: string): Promise<Buffer | undefined> {
  const { stdout, failure } = await runGit(repository, args, input);
  return failure === undefined ? stdout : undefined;
}

/** The user's own settings would change what git prints. */
const PLAIN_OUTPUT = ["core.quotePath=false", "log.showSignature=false", "status.showUntrackedFiles=normal"].flatMap(
  (setting) => ["-c", setting],
);

export async function gitLines(repository: Repository, args: readonly string[], input?: string): Promise<string[]> {
  const literally = args[0] === "check-ignore" ? [] : ["--literal-pathspecs"];
  const bytes = await gitBytes(repository, [...PLAIN_OUTPUT, ...literally, ...args], input);
  return (bytes?.toString() ?? "").split(/[\n\0]/).filter(Boolean);
}

/** The contents of those of the objects that git has, by the names that they were asked for. */
export async function gitObjects(repository: Repository, names: readonly string[]): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  const bytes =
    names.length > 0 ? await gitBytes(repository, ["cat-file", "--batch"], `${names.join("\n")}\n`) : undefined;
  let at = 0;
  for (const name of bytes ? names : []) {
    const end = bytes?.indexOf("\n", at) ?? 0;
    const size = Number(/^\S+ \w+ (\d+)$/.exec(bytes?.toString("utf8", at, end) ?? "")?.[1] ?? -1);
    if (bytes && size >= 0) contents.set(name, bytes.subarray(end + 1, end + 1 + size));
    at = end + 2 + size;
  }
  return contents;
}
