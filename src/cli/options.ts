import { InvalidArgumentError, Option, type Command } from "commander";
import type { Choices } from "../protocol/review";

export interface CommonOptions {
  readonly url?: string;
  readonly model?: string;
  readonly project?: string;
  readonly allowHost?: boolean;
  readonly allowCommand?: boolean;
  readonly json?: boolean;
  readonly yes?: boolean;
}

export interface ChoiceOptions {
  readonly only?: readonly string[];
  readonly skip?: readonly string[];
  readonly rename?: readonly string[];
  readonly fill?: Readonly<Record<string, string>>;
  readonly conflicts?: "stop" | "shelve";
  readonly takeOver?: boolean;
}

export function addCommonOptions(command: Command): Command {
  return command
    .optionsGroup("Database and model:")
    .option("--url <url>", "the database (default: from lockstep.json, DATABASE_URL, .env or Compose)", notEmpty)
    .option("--model <path>", "the model, a file or a folder (default: from lockstep.json, or found)", notEmpty)
    .option("--project <name>", "one project, where there are several", notEmpty)
    .option("--allow-host", "for this run, use a database that is hosted or not on this machine")
    .option("--allow-command", "for this run, run the model's command or ORM code");
}

export function addChoiceOptions(command: Command): Command {
  return addRowOptions(
    command
      .option("--only <id>", "only this change and what it needs (repeatable)", collect)
      .option("--skip <id>", "leave out this change and what needs it (repeatable)", collect),
  );
}

export function addRowOptions(command: Command): Command {
  return command
    .option("--rename <old=new>", "rename a table, column or enum label, keeping its data (repeatable)", collectRename)
    .option(
      "--fill <column=expression>",
      "the SQL value for existing rows in a required column (repeatable)",
      collectFill,
    )
    .addOption(conflictsOption());
}

export function conflictsOption(): Option {
  const description = "what to do about rows that cannot fit the new schema";
  return new Option("--conflicts <what>", description).choices(["stop", "shelve"]).default("stop");
}

export function takeOverOption(): Option {
  return new Option("--take-over", "also remove or alter what another worktree or repository has put in the database");
}

export function choicesOf({ only, skip, rename, fill, conflicts }: ChoiceOptions): Choices {
  return { only, skip, renames: rename, fills: fill, conflicts };
}

/** Whether the options name objects, which belong to one database. */
export function namesObjects({ only, skip, rename, fill }: ChoiceOptions): boolean {
  return (only ?? skip ?? rename ?? fill) !== undefined;
}

export function wholeNumber(value: string): number {
  if (!/^\d{1,15}$/.test(value)) throw new InvalidArgumentError("Give a whole number.");
  return Number(value);
}

/** `--url "$UNSET"` must not fall back on whichever database can be found. */
function notEmpty(value: string): string {
  if (value.trim() === "") throw new InvalidArgumentError("It is empty.");
  return value;
}

function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, notEmpty(value)];
}

function collectRename(value: string, earlier: readonly string[] = []): string[] {
  if (!/^.+=.+$/s.test(value)) throw new InvalidArgumentError("Write it as OLD=NEW: users.name=users.full_name.");
  return [...earlier, value];
}

function collectFill(value: string, earlier: Readonly<Record<string, string>> = {}): Record<string, string> {
  // Both a quoted name and the expression may hold an equals sign.
  const [, column, expression] = /^((?:"[^"]*"|[^="])+)=(.*\S.*)$/s.exec(value) ?? [];
  if (!column || !expression) throw new InvalidArgumentError(`Write it as COLUMN=EXPRESSION: "users.plan='free'".`);
  return { ...earlier, [column.trim()]: expression };
}
