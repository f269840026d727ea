// A .NET application's connection strings. Each source outranks those before it.
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { captured, mentions } from "../../model/files";
import { portablePath } from "../../paths";
import { Unknown } from "../../unknown";
import type { NamedDatabase } from "../../workspace/connection";
import { MAIN_VARIABLE } from "../../workspace/named-databases";
import { verbatim, type ProjectFiles } from "../configuration";
import { valuesOf } from "../formats";
import { filesMatching } from "../programs";
import { elementsIn } from "./msbuild";

const FOR_POSTGRES = /^postgres|(^|;)\s*(host|username|port)\s*=/i;
/** Other drivers have these keywords too, so they count only in a project that uses Npgsql. */
const MAY_BE = /^(?!.*\b(trusted_connection|initial catalog|encrypt)\s*=)(.*;)?\s*server\s*=/i;
const ASKED_FOR = /(?:GetConnectionString|AddNpgsql\w*(?:<[\w.]+>)?)\(\s*(?:connectionName:\s*)?"([^"=]+)"/g;
const LITERAL = /\bUseNpgsql\(\s*"([^"\\{]+)"\s*[,)]/g;

/** Several, where the application's code does not show which is that of `contexts`. */
export async function databasesOf(
  startup: string,
  contexts: readonly string[],
  project: ProjectFiles,
): Promise<(NamedDatabase | Unknown)[]> {
  const folder = dirname(startup);
  const read = async (file: string): Promise<[string, string][]> => {
    const text = project.text(file);
    return Object.entries(text ? await valuesOf({ file, text }) : {}).map(([key, value = ""]) => [key, value]);
  };
  const launched = (await read(join(folder, "Properties", "launchSettings.json"))).flatMap(
    ([key, value]): [string, string][] => {
      const name = /\.environmentVariables\.(.+)/.exec(key)?.[1];
      return name ? [[name, value]] : [];
    },
  );
  const ofProcess = Object.entries(process.env).map(([name, value = ""]): [string, string] => [name, value]);
  const environment =
    [...ofProcess, ...launched].find(([name]) => /^(ASPNETCORE|DOTNET)_ENVIRONMENT$/.test(name))?.[1] ?? "Development";
  const secrets = elementsIn(startup, "UserSecretsId").find(({ text }) => /^[\w.-]+$/.test(text))?.text;
  const store = process.env.APPDATA
    ? join(process.env.APPDATA, "Microsoft", "UserSecrets")
    : join(homedir(), ".microsoft", "usersecrets");

  const strings = new Map<string, NamedDatabase>();
  const add = (pairs: readonly [string, string][], place: string, file?: string): void => {
    for (const [key, value] of pairs) {
      const name = /^connectionstrings(?:\.|:|__)(.+)/i.exec(key)?.[1]?.toLowerCase();
      if (!name) continue;
      const origin = `ConnectionStrings:${name} in ${place}`;
      strings.set(name, { url: verbatim(value), origin, source: { kind: "connection-string", name, file } });
    }
  };
  for (const file of ["appsettings.json", `appsettings.${environment}.json`].map((name) => join(folder, name))) {
    const path = portablePath(project.root, file);
    add(await read(file), path, path);
  }
  if (secrets) add(await read(join(store, secrets, "secrets.json")), "the user secrets");
  add(ofProcess, "the environment");
  add(launched.toReversed(), "launchSettings.json");

  const usesNpgsql = contexts.length > 0 || mentions(startup, /Npgsql/);
  const names = [...strings].flatMap(([name, { url }]) =>
    FOR_POSTGRES.test(url) || (usesNpgsql && MAY_BE.test(url)) ? name : [],
  );
  const code = usesNpgsql ? await codeIn(folder, project) : undefined;
  const unknown = code && unknownIn(code, strings, project);
  if (unknown) return [unknown];
  // A factory's string is often only a stand-in, for making migrations.
  if (names.length === 0)
    return code?.literals.map((each, _, all) => ({ ...each, isDefault: true, isOneOfSeveral: all.length > 1 })) ?? [];
  const chosen = names.length > 1 ? narrowed(names, contexts, code ?? (await codeIn(folder, project))) : names;
  return chosen
    .flatMap((name) => strings.get(name) ?? [])
    .map((each) => ({ ...each, isOneOfSeveral: chosen.length > 1 }));
}

/** What the application's code says of its connection. */
interface Code {
  /** The names of the connection strings that it asks for, in lower case. */
  readonly asked: readonly string[];
  /** Those of them that it asks for beside a use of Npgsql. */
  readonly askedForNpgsql: readonly string[];
  /** The strings that it gives to Npgsql as they are. */
  readonly literals: readonly NamedDatabase[];
  /** A file in which it sets the database of a connection string. */
  readonly computedIn?: string;
  readonly readsMainVariable: boolean;
}

async function codeIn(folder: string, { root }: ProjectFiles): Promise<Code> {
  // Migrations are most of the code, and name no connection.
  const files = await filesMatching(folder, ["**/*.cs", "!**/Migrations/**"]);
  const telling = files.filter((file) => mentions(file, /GetConnectionString|Npgsql/));
  const askedIn = (file: string): string[] => captured(file, ASKED_FOR).map((name) => name.toLowerCase());
  const literals = telling.flatMap((file) =>
    captured(file, LITERAL).map((url) => [url, { url: verbatim(url), origin: portablePath(root, file) }] as const),
  );
  return {
    asked: telling.flatMap(askedIn),
    askedForNpgsql: telling.filter((file) => mentions(file, /Npgsql/)).flatMap(askedIn),
    literals: [...new Map(literals).values()],
    computedIn: telling.find(
      (file) => mentions(file, /NpgsqlConnectionStringBuilder/) && mentions(file, /\bDatabase\s*=[^=>]/),
    ),
    readsMainVariable: telling.some((file) => mentions(file, /"DATABASE_URL"/)),
  };
}

function unknownIn(
  code: Code,
  strings: ReadonlyMap<string, NamedDatabase>,
  project: ProjectFiles,
): Unknown | undefined {
  // Such code makes its string from the URL, which says the same.
  if (code.readsMainVariable && project.variables.raw(MAIN_VARIABLE)) return undefined;
  if (code.computedIn) return project.computed("The connection string", code.computedIn);
  if (code.askedForNpgsql.length === 0 || code.askedForNpgsql.some((name) => strings.has(name))) return undefined;
  return new Unknown(
    `The application asks for the connection string "${code.askedForNpgsql[0]}", which its settings lack. A host such as Aspire may give it at launch.`,
    "Add it to appsettings.Development.json or to the user secrets.",
  );
}

function narrowed(names: readonly string[], contexts: readonly string[], { asked }: Code): readonly string[] {
  const bare = (name: string): string => name.toLowerCase().replace(/(db)?(context|connection)?$/, "");
  const guesses = [
    names.filter((name) => asked.includes(name)),
    names.filter((name) => contexts.some((context) => bare(context) === bare(name))),
  ];
  return guesses.find((some) => some.length === 1) ?? names;
}
