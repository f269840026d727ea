// The process that runs a model's code: orm-worker TOOL MODEL REPORT. The scratch URL is in the environment.
// jiti comes first: as it loads it reads a hundred variables, which are not inputs of the workspace's code.
import "jiti";
import "./report-reads";
import { realpathSync, writeFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { messageOf, UserError } from "../errors";
import type { SourceLocation } from "../protocol/problem";
import { readDrizzle } from "./drizzle/worker";
import { isInstalled } from "../model/orm/worker/modules";
import { readKnex } from "./knex/worker";
import type { Findings, Report, Tool } from "../model/orm/worker/report";
import { migrateTypeOrm, readTypeOrm } from "./typeorm/worker";

type Reader = (path: string, scratchUrl: string) => Promise<Findings>;
const READERS: Readonly<Record<string, Reader>> = {
  drizzle: readDrizzle,
  typeorm: readTypeOrm,
  "typeorm-migrations": migrateTypeOrm,
  knex: readKnex,
} satisfies Record<Tool, Reader>;

const [tool = "", path = "", reportFile = ""] = process.argv.slice(2);
// Taken before the model's code can change it, as dotenv may.
const scratchUrl = process.env.LOCKSTEP_SCRATCH_URL ?? "";

function finish(report: Report): void {
  writeFileSync(reportFile, JSON.stringify(report));
  // The model's code may have opened pools and timers.
  process.exit(0);
}

function fail(error: unknown): void {
  const { cure, location = placeOf(error) } = error instanceof UserError ? error.problem : {};
  finish({ error: { message: messageOf(error).replace(/\nRequire stack:[^]*/, ""), cure, location } });
}

/** The innermost place in the user's own code that an error's stack names. */
function placeOf(error: unknown): SourceLocation | undefined {
  const stack = error instanceof Error ? (error.stack ?? "") : "";
  return [...stack.matchAll(/^\s+at (?:.*? \()?(.+):(\d+):\d+\)?$/gm)]
    .map(([, file = "", line]) => ({ file, line: Number(line) }))
    .find(({ file }) => isAbsolute(file) && !isInstalled(file) && file !== __filename);
}

process.setSourceMapsEnabled(true);
process.on("uncaughtException", fail);
READERS[tool]?.(realpathSync(path), scratchUrl).then(finish, fail);
