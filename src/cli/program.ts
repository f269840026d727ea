import { Command, Option } from "commander";
import { description, version } from "../../package.json";
import { withLoginsMasked } from "../protocol/logins";
import type { Context } from "./context";
import type { ExitCode } from "./exit-codes";
import {
  addChoiceOptions,
  addCommonOptions,
  addRowOptions,
  conflictsOption,
  takeOverOption,
  wholeNumber,
  type CommonOptions,
} from "./options";
import { harmless } from "./text";

export type Work = (context: Context) => Promise<ExitCode>;

const JSON_HELP = "print JSON, and never ask";
const YES_HELP = "go ahead without asking";

const PROGRAM_HELP = `
Examples:
  lockstep status                        see what differs from this branch
  lockstep apply                         review the changes, then apply them
  lockstep check --url postgres://localhost/app --model db/schema.sql

Exit codes:
  0 done   1 a problem that you can solve   2 differences (check)
  3 a decision is needed, and nothing was changed   70 a bug in Lockstep`;

const APPLY_HELP = `
Whatever a change would destroy goes on the shelf, and comes back when a later
model has a place for it. "lockstep status" shows the ids.

Examples:
  lockstep apply --only column:public.users.phone
  lockstep apply --rename public.users.name=public.users.full_name
  lockstep apply --fill "public.users.plan='free'"
  lockstep apply --yes --conflicts shelve`;

/** Each command's code is loaded only when it runs, so that `check` and `--help` start fast. */
export function createProgram(execute: (options: CommonOptions, work: Work) => Promise<void>): Command {
  const program = new Command("lockstep")
    .description(description)
    .version(version)
    .exitOverride()
    .showHelpAfterError("Run it with --help to see what it takes.")
    .configureOutput({ outputError: (text, write) => write(harmless(withLoginsMasked(text), "\n")) })
    .addHelpText("after", PROGRAM_HELP);

  function define(command: Command, work: Work): void {
    addCommonOptions(command).action(() => execute(command.opts(), work));
  }

  const status = program
    .command("status")
    .description("list the pending changes")
    .option("--json", JSON_HELP)
    .addOption(new Option("--sql", "print their SQL").conflicts("json"));
  define(addChoiceOptions(status), async (context) =>
    (await import("./commands/status")).statusCommand(context, status.opts()),
  );

  const check = program
    .command("check")
    .description("the same in brief; exits 2 if there are any")
    .option("--json", JSON_HELP);
  define(check, async (context) => (await import("./commands/check")).checkCommand(context));

  const apply = changing(program.command("apply").description("apply the pending changes")).addHelpText(
    "after",
    APPLY_HELP,
  );
  define(addChoiceOptions(apply).addOption(takeOverOption()), async (context) =>
    (await import("./commands/apply")).applyCommand(context, apply.opts()),
  );

  const undo = changing(program.command("undo").description("take back the last sync, and each time one more"));
  define(undo.addOption(conflictsOption()).addOption(takeOverOption()), async (context) =>
    (await import("./commands/undo")).revertCommand(context, "undo", undo.opts()),
  );

  const redo = changing(program.command("redo").description("take back the last undo"));
  define(redo.addOption(conflictsOption()).addOption(takeOverOption()), async (context) =>
    (await import("./commands/undo")).revertCommand(context, "redo", redo.opts()),
  );

  const log = program.command("log").description("list what Lockstep has done here").option("--json", JSON_HELP);
  define(log, async (context) => (await import("./commands/log")).logCommand(context));

  const dismiss = program.command("dismiss").description("stop naming what could not be taken back");
  define(dismiss.option("--json", JSON_HELP), async (context) =>
    (await import("./commands/dismiss")).dismissCommand(context),
  );

  const shelf = program.command("shelf").description("show and manage shelved data");
  const list = shelf.command("list").description("list what is on the shelf").option("--json", JSON_HELP);
  define(list, async (context) => (await import("./commands/shelf")).listCommand(context));
  const show = shelf
    .command("show")
    .description("print an item's rows")
    .argument("<item>", 'an id or an object from "lockstep shelf list"')
    .option("--limit <rows>", "no more than this many (default: 50, or all with --csv or --json)", wholeNumber)
    .option("--json", JSON_HELP)
    .addOption(new Option("--csv", "print CSV that is safe to open in a spreadsheet").conflicts("json"));
  define(show, async (context) =>
    (await import("./commands/shelf-show")).showCommand(context, { ...show.opts(), id: show.args[0] ?? "" }),
  );
  const restore = withItems(changing(shelf.command("restore").description("put shelved data back where it fits")));
  define(restore, async (context) =>
    (await import("./commands/shelf")).restoreCommand(context, { ...restore.opts(), ids: restore.args }),
  );
  const discard = withItems(changing(shelf.command("discard").description("delete shelved data for good")));
  discard.option("--unclaimed", "every item that no local branch has a place for");
  define(discard, async (context) =>
    (await import("./commands/shelf")).discardCommand(context, { ...discard.opts(), ids: discard.args }),
  );

  defineSnapshots(program.command("snapshot").description("save the rows, and restore them on any branch"), define);

  const fork = program.command("fork").description("give this worktree a database of its own");
  const create = changing(
    fork.command("create", { isDefault: true }).description("copy the database, and sync the copy"),
  );
  create.option("--name <database>", "what to call it (default: after the database and the worktree)");
  define(addChoiceOptions(create), async (context) =>
    (await import("./commands/fork")).forkCommand(context, create.opts()),
  );
  const forks = fork.command("list").description("list the forks on this server").option("--json", JSON_HELP);
  define(forks, async (context) => (await import("./commands/fork")).listCommand(context));
  const drop = changing(fork.command("drop").description("drop forks for good"))
    .argument("[fork...]", 'names from "lockstep fork list"')
    .option("--gone", "every fork whose worktree no longer exists");
  define(drop, async (context) =>
    (await import("./commands/fork")).dropCommand(context, { ...drop.opts(), names: drop.args }),
  );

  const migration = program.command("migration").description("repair migrations that disagree with the model");
  const write = migration
    .command("write")
    .description("write the migration that is missing, in the tool's own format")
    .option("--name <title>", "what to call it")
    .option("--dry-run", "print it, and write nothing");
  define(write, async (context) => (await import("./commands/migration")).writeCommand(context, write.opts()));

  const init = program.command("init").description("write lockstep.json");
  define(init, async (context) => (await import("./commands/init")).initCommand(context));

  const hook = program.command("hook").description("a notice of pending changes after each checkout");
  const install = hook.command("install").description("add it to the post-checkout hook, beside what is there");
  define(install, async (context) => (await import("./commands/hook")).installCommand(context));
  const remove = hook.command("remove").description("take it out again");
  define(remove, async (context) => (await import("./commands/hook")).removeCommand(context));
  const run = hook.command("run").description("print the notice, as the hook does");
  define(run, async (context) => (await import("./commands/hook")).runCommand(context));

  program.commandsGroup("Safety:");
  const allowHost = program
    .command("allow-host")
    .description("confirm that a hosted database, or one on another machine, is for development")
    .option("-y, --yes", YES_HELP);
  define(allowHost, async (context) => (await import("./commands/consent")).allowHostCommand(context));
  const revoke = program.command("revoke").description("forget this project's confirmed hosts and approved commands");
  define(revoke, async (context) => (await import("./commands/consent")).revokeCommand(context));
  const protect = program.command("protect").description("never write to this database, whatever a branch says");
  define(protect, async (context) => (await import("./commands/consent")).protectCommand(context));
  const unprotect = program.command("unprotect").description("lift that protection");
  define(unprotect, async (context) => (await import("./commands/consent")).unprotectCommand(context));
  return program;
}

function defineSnapshots(snapshot: Command, define: (command: Command, work: Work) => void): void {
  const load = (): Promise<typeof import("./commands/snapshot")> => import("./commands/snapshot");
  const sub = (name: string, text: string): Command => snapshot.command(name).description(text);
  const replacing = (command: Command): Command => command.option("--replace", "drop one that has the name already");
  const which = 'a name or an id from "lockstep snapshot list"';

  const save = replacing(sub("save", "save the database's rows and its shelf")).argument("[name]", "what to call it");
  define(save.option("--json", JSON_HELP), async (context) =>
    (await load()).saveCommand(context, { ...save.opts(), name: save.args[0] }),
  );
  const list = sub("list", "list the snapshots").option("--json", JSON_HELP);
  define(list, async (context) => (await load()).listCommand(context));
  const restore = changing(sub("restore", "replace the rows by a snapshot's, and sync them to this branch"));
  restore.argument("[snapshot]", `${which} (default: the last from before a reset, or the newest)`);
  define(addRowOptions(restore).addOption(takeOverOption()), async (context) =>
    (await load()).restoreCommand(context, restore.args[0], restore.opts()),
  );
  const drop = changing(sub("drop", "delete snapshots for good")).argument("<snapshot...>", which);
  define(drop, async (context) => (await load()).dropCommand(context, drop.args));
  const write = sub("export", "write a snapshot's rows to one file").argument("<snapshot>", which).argument("<file>");
  define(write.option("--json", JSON_HELP), async (context) =>
    (await load()).exportCommand(context, write.args[0] ?? "", write.args[1] ?? ""),
  );
  const read = replacing(sub("import", "add an exported snapshot to the list")).argument("<file>");
  read.option("--name <name>", "what to call it (default: its own name)");
  define(read.option("--json", JSON_HELP), async (context) =>
    (await load()).importCommand(context, read.args[0] ?? "", read.opts()),
  );
}

function changing(command: Command): Command {
  return command.option("-y, --yes", YES_HELP).option("--json", JSON_HELP);
}

function withItems(command: Command): Command {
  return command.argument("[item...]", 'ids or objects from "lockstep shelf list"').option("--all", "every item");
}
