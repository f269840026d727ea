// A .NET application's connection strings. Each source outranks those before it.
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { captured, mentions } from "../../model/files";
import { portablePath } from "../../paths";
import type { NamedDatabase } from "../../workspace/connection";
import { verbatim, type ProjectFiles } from "../configuration";
import { valuesOf } from "../formats";
import { filesMatching } from "../programs";

const FOR_POSTGRES = /^postgres|(^|;)\s*(host|username|port)\s*=/i;
/** Other drivers have these keywords too, so they count only in a project that uses Npgsql. */
const MAY_BE = /^(?!.*\b(trusted_connection|initial catalog|encrypt)\s*=)(.*;)?\s*server\s*=/i;
const ASKED_FOR = /(?:GetConnectionString|AddNpgsql\w*(?:<[\w.]+>)?)\(\s*(?:connectionName:\s*)?"([^"]+)"/g;

/** Several, where the application's code does not show which is that of `contexts`. */
export async function databasesOf(
  startup: string,
  contexts: readonly string[],
  project: ProjectFiles,
): Promise<NamedDatabase[]> {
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
  const [secrets] = captured(startup, /<UserSecretsId>\s*([\w.-]+)/g);
  const store = process.env.APPDATA
    ? join(process.env.APPDATA, "Microsoft", "UserSecrets")
    : join(homedir(), ".microsoft", "usersecrets");

  const strings = new Map<string, NamedDatabase>();
  const add = (pairs: readonly [string, string][], origin: string): void => {
    for (const [key, value] of pairs) {
      const name = /^connectionstrings(?:\.|:|__)(.+)/i.exec(key)?.[1]?.toLowerCase();
      if (name) strings.set(name, { url: verbatim(value), origin: `ConnectionStrings:${name} in ${origin}` });
    }
  };
  for (const file of ["appsettings.json", `appsettings.${environment}.json`].map((name) => join(folder, name)))
    add(await read(file), portablePath(project.root, file));
  if (secrets) add(await read(join(store, secrets, "secrets.json")), "the user secrets");
  add(ofProcess, "the environment");
  add(launched.toReversed(), "launchSettings.json");

  const usesNpgsql = contexts.length > 0 || mentions(startup, /Npgsql/);
  const names = [...strings].flatMap(([name, { url }]) =>
    FOR_POSTGRES.test(url) || (usesNpgsql && MAY_BE.test(url)) ? name : [],
  );
  const chosen = names.length > 1 ? await narrowed(names, contexts, folder) : names;
  return chosen
    .flatMap((name) => strings.get(name) ?? [])
    .map((each) => ({ ...each, isOneOfSeveral: chosen.length > 1 }));
}

async function narrowed(
  names: readonly string[],
  contexts: readonly string[],
  folder: string,
): Promise<readonly string[]> {
  const bare = (name: string): string => name.toLowerCase().replace(/(db)?(context|connection)?$/, "");
  const asked = (await filesMatching(folder, ["**/*.cs"])).flatMap((file) =>
    captured(file, ASKED_FOR).map((name) => name.toLowerCase()),
  );
  const guesses = [
    names.filter((name) => asked.includes(name)),
    names.filter((name) => contexts.some((context) => bare(context) === bare(name))),
  ];
  return guesses.find((some) => some.length === 1) ?? names;
}
