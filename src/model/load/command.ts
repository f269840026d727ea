import { UserError } from "../../errors";
import type { Project } from "../../protocol/project";
import { onlyDumps } from "../pg-dump";
import type { Loader } from "../loader";
import { GUARD_CONFIGURATION, GUARD_SCHEMA, guardVariables, runProcess } from "../process";
import { decodeSql } from "../sql/text";
import { hasObjects, loadGenerated, refuseEmpty } from "./generated";

const ORIGIN = "the model's command";
const START_OF_SQL =
  /^\s*(--|\/\*|\\[a-z]|(create|alter|drop|set|select|begin|start|do|comment|grant|insert)\b(?!:))/im;
const YARN_FOOTER = /^Done in [\d.]+m?s\.?\s*$/m;

export async function loadCommand(loader: Loader, project: Project, command: string): Promise<void> {
  const { address: scratch, signal } = loader;
  const isGuarded = !onlyDumps(command);
  // The guard is a start-up option, which a pooler does not pass on.
  if (isGuarded && loader.session.isPooled) {
    throw new UserError("settings", "Behind a pooler, nothing would keep the model's command from the live database.", {
      cure: 'Set "scratchUrl" in lockstep.json to the server\'s own address, past the pooler.',
    });
  }
  if (isGuarded)
    await loader.session.run(
      `CREATE SCHEMA ${GUARD_SCHEMA}; CREATE TEXT SEARCH CONFIGURATION ${GUARD_CONFIGURATION} (COPY = pg_catalog.english)`,
    );
  const env = isGuarded ? guardVariables() : {};
  const { failure, stdout, said, secrets } = await runProcess({ command, cwd: project.root, env, scratch, signal });
  await loader.session.run(`DROP SCHEMA IF EXISTS ${GUARD_SCHEMA} CASCADE`);
  if (failure) {
    throw new UserError("model", `The model's command failed with ${failure}.${said && `\n${said}`}`, {
      cure: "Run it in a terminal with DATABASE_URL set to an empty database, and repair it.",
    });
  }
  // What a command prints while it fills the database is its log, even where that is SQL.
  if (await hasObjects(loader)) return;
  const output = decodeSql(stdout, "The command's output");
  // npm, yarn and dotnet print lines of their own around a program's.
  const start = output.search(START_OF_SQL);
  const text = start < 0 ? "" : output.slice(start).replace(YARN_FOOTER, "");
  await loadGenerated(loader, { text, origin: ORIGIN, root: project.root, secrets });
  const cure =
    "Make it print SQL, or fill the database in DATABASE_URL. Check that it does not use the live one instead.";
  await refuseEmpty(loader, ORIGIN, cure);
}
