// libpq's connection services, which are sections of pg_service.conf.
import { homedir } from "node:os";
import { join } from "node:path";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { readText } from "../files";
import type { Parameters } from "./connection-string";
import type { Variables } from "./variables";

const OF_TARGET = ["host", "hostaddr", "port", "dbname"];

/** Adds the parameters of the service that `given` or PGSERVICE names. Those that are given outrank them. */
export function withService(given: Parameters, origin: string, variables: Variables): Parameters {
  const isWhole = given.host && given.port && given.dbname;
  const name = given.service ?? (isWhole ? undefined : variables.get("PGSERVICE"));
  if (name === undefined) return given;
  const files = serviceFiles(given, variables);
  const service = files.map((file) => sectionOf(file, name)).find((section) => section !== undefined);
  if (!service) {
    throw new UserError(
      "no-database",
      `${origin} uses the connection service "${name}", which is not in ${files.join(" or ")}.`,
      {
        cure: `Set PGSERVICEFILE to the file that has it${inTerminal(", or pass --url")}.`,
      },
    );
  }
  // Only libpq heeds the variable, so where it would move a database that is named, drivers differ on where that is.
  if (!given.service && given.dbname && OF_TARGET.some((key) => service[key] && !given[key.replace("addr", "")])) {
    throw new UserError(
      "no-database",
      `${origin} leaves out a host or port that PGSERVICE gives, which not every tool reads.`,
      {
        cure: "Write the host and the port into it, or unset PGSERVICE.",
      },
    );
  }
  return { ...service, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) };
}

/** The system's file is in a folder that is compiled into libpq, so it is known only from PGSYSCONFDIR. */
function serviceFiles({ servicefile }: Parameters, variables: Variables): string[] {
  const usual =
    process.platform === "win32"
      ? join(process.env.APPDATA ?? "", "postgresql", ".pg_service.conf")
      : join(homedir(), ".pg_service.conf");
  const system = variables.get("PGSYSCONFDIR");
  return [servicefile ?? variables.get("PGSERVICEFILE") ?? usual, ...(system ? [join(system, "pg_service.conf")] : [])];
}

/** As libpq reads it: the first section of that name, and the first value of each key. */
function sectionOf(file: string, name: string): Parameters | undefined {
  const lines = (readText(file) ?? "").split("\n").map((line) => line.trim());
  const start = lines.findIndex((line) => line.startsWith(`[${name}]`));
  if (start < 0) return undefined;
  const section: Record<string, string> = {};
  for (const [index, line] of lines.entries()) {
    if (index <= start || line === "" || line.startsWith("#")) continue;
    if (line.startsWith("[")) break;
    const [, key, value = ""] = /^(\w+)=(.*)$/.exec(line) ?? [];
    if (key === undefined || key === "service") {
      throw new UserError("no-database", `Lockstep cannot read a line of the connection service "${name}".`, {
        cure: `Write it as KEY=VALUE${inTerminal(", or pass --url")}.`,
        location: { file, line: index + 1 },
      });
    }
    section[key] ??= value;
  }
  return section;
}
