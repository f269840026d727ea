import * as vscode from "vscode";
import { editLines, type Forked } from "../protocol/fork";
import { counted } from "../protocol/wording";
import { confirm, inform, withDataReport } from "./messages";
import { attempt } from "./remedies";
import type { Services } from "./services";

/** Shows what would be written, asks, and gives the worktree a database of its own. */
export async function forkDatabase(services: Services, project: string): Promise<void> {
  const { engine } = services;
  const plan = await attempt(services, project, "Preparing the fork", (options) =>
    engine.call("lockstep/planFork", { project }, options),
  );
  if (!plan) return;
  const { name, from, edits, instruction } = plan;
  const detail = [
    `${name} will be a copy of ${from}, with its rows and its shelf, synced to this branch. The original stays as it is.`,
    ...edits.map((edit) =>
      editLines(edit)
        .join("\n")
        .replace(/^([+-]) /gm, "$1\u00a0"),
    ),
    ...(instruction ? [`${instruction.text}\n${instruction.line}`] : []),
  ];
  if (!(await confirm("Give this worktree a database of its own?", detail.join("\n\n"), "Fork"))) return;
  const result = await attempt(services, project, "Forking the database", (options) =>
    engine.call("lockstep/fork", { project, name }, options),
  );
  await engine.refresh({ quietly: false });
  if (result) void tell(result);
}

async function tell({ name, instruction, warnings, sync }: Forked): Promise<void> {
  const synced =
    sync?.outcome === "applied"
      ? withDataReport(`Applied ${counted(sync.applied.length, "change")} to it.`, sync)
      : "Its changes wait for your review.";
  const next = instruction
    ? `${instruction.text} ${instruction.line}`
    : "Restart the application, so that it finds it.";
  const choice = await inform(
    [`Forked the database as ${name}.`, synced, ...warnings, next].join(" "),
    ...(instruction ? ["Copy the line"] : []),
  );
  if (choice && instruction) await vscode.env.clipboard.writeText(instruction.line);
}

export async function dropFork(services: Services, project: string): Promise<void> {
  const { engine } = services;
  const forks = await attempt(services, project, "Looking for forks", (options) =>
    engine.call("lockstep/forks", { project }, options),
  );
  if (forks?.length === 0) void inform("There are no forks.");
  if (!forks?.length) return;
  const items = forks.map((fork) => ({
    ...fork,
    label: fork.name,
    description: `of ${fork.of}${fork.isGone ? "; its worktree is gone" : ""}`,
    detail: fork.worktree,
  }));
  const chosen = await vscode.window.showQuickPick(items, { placeHolder: "Drop which fork?" });
  if (!chosen) return;
  const { name, of, worktree } = chosen;
  if (
    !(await confirm(`Drop ${name}?`, `It is the database of ${worktree}. Its rows and its shelf go for good.`, "Drop"))
  )
    return;
  const files = await attempt(services, project, "Dropping the fork", (options) =>
    engine.call("lockstep/dropFork", { project, name }, options),
  );
  if (files) void inform([`Dropped ${name}.`, ...files.map((file) => `${file} names ${of} again.`)].join(" "));
}
