// The one place that starts git. A failure is a problem that says so, and never an empty answer.
import { dirname } from "node:path";
import { UserError } from "../errors";

interface WorkTree {
  readonly top: string;
}

interface GitOptions {
  readonly input?: string;
  /** The command exits with 1 to say that there is none, as `rev-parse --quiet --verify` and `check-ignore` do. */
  readonly mayFindNone?: boolean;
}

/** Git gives these to a hook. They outrank `-C`, and would answer for the hook's worktree whichever is asked about. */
const OF_A_HOOK = ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR"];

/** The user's own settings would change what git prints. */
const PLAIN_OUTPUT = ["core.quotePath=false", "log.showSignature=false", "status.showUntrackedFiles=normal"];

export async function gitBytes(
  { top }: WorkTree,
  args: readonly string[],
  { input, mayFindNone = false }: GitOptions = {},
): Promise<Buffer> {
  if (input === "") return Buffer.alloc(0);
  const { simpleGit } = await import("simple-git");
  const inherited = Object.entries(process.env).filter(([name]) => !OF_A_HOOK.includes(name));
  // A partial clone would go to the network for what it lacks.
  const env = { ...Object.fromEntries(inherited), GIT_NO_LAZY_FETCH: "1", GIT_OPTIONAL_LOCKS: "0" };
  let output = Buffer.alloc(0);
  let complaint: string | undefined;
  const client = simpleGit({
    // Windows looks for a program in the working folder first, and a branch may hold a git.exe.
    baseDir: dirname(process.execPath),
    config: PLAIN_OUTPUT,
    // The variables are the user's own, and git has to answer as it does in their terminal.
    allowEnvironment: Object.keys(env),
    allowConfig: ["*"],
    unsafe: { allowUnsafeConfigEnvCount: true, allowUnsafeConfigPaths: true },
    completion: { onClose: true, onExit: false },
    input: () => input,
    errors(_error, { exitCode, stdOut, stdErr }) {
      if (exitCode === 0 || (exitCode === 1 && mayFindNone)) output = Buffer.concat(stdOut.splice(0));
      else complaint = Buffer.concat(stdErr).toString().trim() || `exit code ${exitCode}`;
      return undefined;
    },
  });
  const literally = args[0] === "check-ignore" ? [] : ["--literal-pathspecs"];
  await client.env(env).raw(["-C", top, ...literally, ...args]);
  if (complaint === undefined) return output;
  throw new UserError("git", `git ${args[0]} failed in ${top}: ${complaint.split("\n")[0]}`, {
    cure: `Make sure that git is installed and that "git status" works there. It says how to repair a repository that it refuses.`,
  });
}

/** What git prints, without the white space around it. */
export async function git(workTree: WorkTree, args: readonly string[], options?: GitOptions): Promise<string> {
  return (await gitBytes(workTree, args, options)).toString().trim();
}

/** The lines that git prints, or with `-z` its records. */
export async function gitLines(workTree: WorkTree, args: readonly string[], options?: GitOptions): Promise<string[]> {
  const text = (await gitBytes(workTree, args, options)).toString();
  return text.split(args.includes("-z") ? "\0" : "\n").filter(Boolean);
}
