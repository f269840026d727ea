import { UserError } from "../../errors";
import type { Project } from "../../protocol/project";
import type { Loader } from "../loader";
import { excerpt, GUARD_CONFIGURATION, guardVariables, runProcess } from "../process";
import { decodeSql } from "../sql/text";
import { hasObjects, loadGenerated, refuseEmpty } from "./generated";

const ORIGIN = "the model's command";
const START_OF_SQL =
  /^\s*(--|\/\*|\\[a-z]|(create|alter|drop|set|select|begin|start|do|comment|grant|insert)\b(?!:))/im;
const YARN_FOOTER = /^Done in [\d.]+m?s\.?\s*$/m;

export async function loadCommand(loader: Loader, project: Project, command: string): Promise<void> {
  const { address: scratch, signal } = loader;
  // pg_dump only reads, and a pooler takes no start-up options.
  const isGuarded = !/\bpg_dump\b/.test(command) && !loader.session.isPooled;
  const [schema] = GUARD_CONFIGURATION.split(".");
  if (isGuarded)
    await loader.session.run(
      `CREATE SCHEMA ${schema}; CREATE TEXT SEARCH CONFIGURATION ${GUARD_CONFIGURATION} (COPY = pg_catalog.english)`,
    );
  const env = isGuarded ? guardVariables() : {};
  const { failure, stdout, stderr } = await runProcess({ command, cwd: project.root, env, scratch, signal });
  await loader.session.run(`DROP SCHEMA IF EXISTS ${schema} CASCADE`);
  if (failure) {
    const said = excerpt(`${stdout.toString()}\n${stderr}`, scratch);
    throw new UserError("model", `The model's command failed with ${failure}.${said && `\n${said}`}`, {
      cure: "Run it in a terminal with DATABASE_URL set to an empty database, and mend it.",
    });
  }
  // What a command prints while it fills the database is its log, even where that is SQL.
  if (await hasObjects(loader)) return;
  const output = decodeSql(stdout, "The command's output");
  // npm, yarn and dotnet print lines of their own around a program's.
  const start = output.search(START_OF_SQL);
  const text = start < 0 ? "" : output.slice(start).replace(YARN_FOOTER, "");
  await loadGenerated(loader, { text, origin: ORIGIN, root: project.root });
  const cure =
    "Make it print SQL, or fill the database in DATABASE_URL. Check that it does not use the live one instead.";
  await refuseEmpty(loader, ORIGIN, cure);
}
