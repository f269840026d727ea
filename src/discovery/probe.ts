// Runs a project's settings where reading them does not tell enough. The answer is kept while what they read is the same.
import { readBytes } from "../files";
import { digest } from "../model/cache";
import { isFolder } from "../model/files";
import { filesAmong } from "../model/inputs/input";
import { readKeyed, writeKeyed } from "../model/inputs/keyed";
import { roughTextOf } from "../text";
import { fromVariable, verbatim, type Answer, type Probe } from "../tools/configuration";
import { Unknown } from "../unknown";
import type { NamedDatabase } from "../workspace/connection";
import { parseConnectionString } from "../workspace/connection-string";
import { readableOf } from "../workspace/named-databases";
import { variableOf } from "../workspace/named-databases";
import type { Variables } from "../workspace/variables";

/** No process is known to read these, as a driver may do that from C and a model is given others. */
const OF_DRIVERS = /^(PG|DATABASE_URL$)/;
/** The parameters that Lockstep uses. Any other may be a secret. */
const KEPT_PARAMETERS =
  /^(host|hostaddr|port|dbname|user|passfile|service(file)?|schema|options|ssl(mode|cert|key|rootcert)?)$/;
const MAX_SEARCHED_MB = 32;

/** The cache holds no password, only where it is written: in a variable or a file, and from where to where. */
interface Place {
  readonly variable?: string;
  readonly file?: string;
  readonly start: number;
  readonly end: number;
  /** As a URL writes it. */
  readonly isEncoded: boolean;
}

interface Kept extends Omit<Answer, "databases" | "inputs"> {
  readonly database?: NamedDatabase;
  readonly password?: Place;
}

export async function probed(
  probe: Probe,
  variables: Variables,
  requireApproval: (command: string) => Promise<void>,
): Promise<Answer> {
  const names = [...variables.namesInFiles(), ...variables.names().filter((name) => OF_DRIVERS.test(name))].sort();
  const values = names.map((name) => variables.raw(name));
  const key = digest("probe-2", probe.command, probe.inputs, probe.args, variables.files, names, values);
  const kept = readKeyed<Kept>(key);
  if (kept) return { ...answerOf(kept.value, variables), inputs: kept.inputs };

  await requireApproval(probe.command);
  const { databases = [], ignore, namedFolder, refusal, ...answer } = await probe.run();
  const inputs = [...new Set([...probe.inputs, ...answer.inputs])];
  const found = readableOf(databases)[0];
  const database = found && byVariable(found, variables);
  const keepable = database ? withoutPassword(database, variables, inputs) : {};
  const isKnown = database !== undefined || !databases.some((each) => each instanceof Unknown);
  if (keepable && isKnown) writeKeyed(key, inputs, { ...keepable, ignore, namedFolder, refusal } satisfies Kept);
  return { databases: database ? [database] : databases, ignore, namedFolder, refusal, inputs };
}

/** A URL that a variable holds is known by that variable, as it would be if the config had spelled that out. */
function byVariable(database: NamedDatabase, variables: Variables): NamedDatabase {
  const name = variables.names().find((each) => verbatim(variables.raw(each) ?? "") === database.url);
  return name && !database.parts ? fromVariable(name) : database;
}

/** Undefined if it could not be put together again. */
function withoutPassword(database: NamedDatabase, variables: Variables, inputs: readonly string[]): Kept | undefined {
  if (variableOf(database.url) && !database.parts) return { database };
  const inUrl = parseConnectionString(database.url);
  if (!inUrl) return undefined;
  const { password: written, ...all } = { ...database.parts, ...inUrl };
  const parts = Object.fromEntries(Object.entries(all).filter(([name]) => KEPT_PARAMETERS.test(name)));
  const kept = { database: { url: "postgres://", parts, origin: database.origin, source: database.source } };
  if (!written) return kept;
  const password = placeOf(variables.expand(written, database.origin), variables, inputs);
  return password && { ...kept, password };
}

function placeOf(password: string, variables: Variables, inputs: readonly string[]): Place | undefined {
  // The value of any other variable may change while the answer is kept.
  const keyed = variables.names().filter((name) => OF_DRIVERS.test(name) || inputs.includes(`$${name}`));
  const sources = [
    ...[...variables.namesInFiles(), ...keyed].map((variable) => ({ variable })),
    ...filesAmong(inputs).flatMap((file) => (isFolder(file) ? [] : { file })),
  ];
  for (const source of sources) {
    const text = textOf(source, variables);
    const spelling = [password, encodeURIComponent(password)].find((each) => text.includes(each));
    if (spelling === undefined) continue;
    const start = text.indexOf(spelling);
    return { ...source, start, end: start + spelling.length, isEncoded: spelling !== password };
  }
  return undefined;
}

function textOf({ variable, file }: Pick<Place, "variable" | "file">, variables: Variables): string {
  const bytes = file === undefined ? undefined : readBytes(file, MAX_SEARCHED_MB, "settings");
  return bytes ? roughTextOf(bytes) : ((variable && variables.raw(variable)) ?? "");
}

function answerOf({ database, password: place, ...rest }: Kept, variables: Variables): Omit<Answer, "inputs"> {
  if (!database || !place) return { ...rest, databases: database ? [database] : [] };
  const written = textOf(place, variables).slice(place.start, place.end);
  const password = verbatim(place.isEncoded ? decodeURIComponent(written) : written);
  return { ...rest, databases: [{ ...database, parts: { ...database.parts, password } }] };
}
