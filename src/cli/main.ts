import { CommanderError } from "commander";
import { version } from "../../package.json";
import { codeOf, UserError } from "../errors";
import { withLoginsMasked } from "../protocol/logins";
import { EXIT } from "./exit-codes";
import type { CommonOptions } from "./options";
import { createProgram, type Work } from "./program";
import { Terminal } from "./terminal";
import { bugLines, problemLines } from "./views/problem";

// Node 20 has no `navigator`. Without one, `pg` loads the whole of `fetch` just to learn where it is running.
if (!("navigator" in globalThis)) Object.assign(globalThis, { navigator: { userAgent: "Node.js" } });

const cancellation = new AbortController();
const terminal = new Terminal(cancellation.signal);

async function execute(options: CommonOptions, work: Work): Promise<void> {
  // The title replaces the arguments in the list of processes.
  if (options.url && withLoginsMasked(options.url) !== options.url) process.title = "lockstep";
  try {
    const { Context } = await import("./context");
    process.exitCode = await work(new Context(options, terminal, cancellation.signal));
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    const { problem } = error;
    if (options.json) terminal.printJson({ problem: { ...problem, message: withLoginsMasked(problem.message) } });
    terminal.warn(problemLines(problem));
    process.exitCode = EXIT.problem;
  }
}

function reportBug(error: unknown): void {
  terminal.warn(bugLines(error, version));
  process.exitCode = EXIT.bug;
}

// The first signal rolls back and cleans up. A second one finds no listener, and so ends the process at once.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", ...(process.platform === "win32" ? ["SIGBREAK"] : [])]) {
  process.once(signal, () => {
    terminal.progress("Cancelling");
    cancellation.abort(new UserError("cancelled", "Cancelled. Nothing was changed."));
  });
}

// A reader that has seen enough, as `head` does, or a terminal that was closed, is no reason to stop half way.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error) => {
    if (!["EPIPE", "EIO"].includes(codeOf(error) ?? "")) throw error;
  });
}

process.on("uncaughtException", (error) => {
  reportBug(error);
  process.exit();
});

createProgram(execute)
  .parseAsync()
  .catch((error: unknown) => {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? EXIT.done : EXIT.problem;
    else reportBug(error);
  });
