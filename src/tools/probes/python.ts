// Where a Python program's first connection would go. It is stopped before it makes that.
import * as v from "valibot";
import { Variables } from "../../workspace/variables";
import { ProjectFiles, verbatim, type Answer } from "../configuration";
import { REDIRECT, type Invocation } from "../programs";
import { ask } from "./ask";

const NOWHERE = "postgresql://lockstep:none@127.0.0.1:1/none";

/** For a command line of the user's, which runs in a shell. */
export function askPythonLine(command: string, cwd: string, origin: string, project: ProjectFiles): Promise<Answer> {
  const inputs = [...command.matchAll(/[$%]\{?([A-Za-z_]\w*)/g)].map(([, name]) => `$${name}`);
  return askPython({ command, cwd, env: REDIRECT.python(), inputs }, origin, project);
}

export async function askPython(
  invocation: Invocation,
  origin: string,
  { root, variables }: ProjectFiles,
): Promise<Answer> {
  // The program may lie below the project's root, with a .env of its own beside it.
  const project = new ProjectFiles(root, variables.namedBy ? variables : Variables.of(invocation.cwd));
  const env = { ...invocation.env, LOCKSTEP_PROBE: "1", LOCKSTEP_SCRATCH_URL: NOWHERE };
  const { json, inputs } = await ask({ invocation: { ...invocation, env }, subject: origin }, project);
  const given = v.parse(v.record(v.string(), v.string()), json);
  const service = given.service || given.PGSERVICE;
  // The settings may have set these variables. A service outranks them.
  const value = (name: string, variable: string): string | undefined =>
    given[name] || (service ? undefined : given[variable]);
  const parts = Object.entries({
    host: value("host", "PGHOST"),
    hostaddr: given.hostaddr,
    port: value("port", "PGPORT"),
    dbname: given.database || value("dbname", "PGDATABASE"),
    user: value("user", "PGUSER"),
    password: value("password", "PGPASSWORD"),
    passfile: given.passfile,
    sslmode: given.sslmode,
    service,
    servicefile: service && given.PGSERVICEFILE,
    schema: /search_path=(\S+)/.exec(given.options ?? "")?.[1],
  }).map(([name, text]) => [name, text && verbatim(text)]);
  return { databases: [{ url: "postgres://", parts: Object.fromEntries(parts), origin }], inputs };
}
