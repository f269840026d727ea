// The process that prints what a config comes to: config-worker TOOL FILE [ARGUMENT...]. It connects to nothing.
// jiti comes first: as it loads it reads a hundred variables, which are not inputs of the workspace's code.
import "jiti";
import "../report-reads";
import { existsSync, realpathSync, writeSync } from "node:fs";
import { Socket } from "node:net";
import { messageOf } from "../../errors";
import { configIn, loadModule } from "../../model/orm/worker/modules";
import { loadOptions } from "../typeorm/worker";

/** Only these are printed. The rest may be large, or refer to itself. */
const OF_TYPEORM = ["type", "url", "host", "port", "database", "username", "password", "replication", "extra"];

const [tool = "", path = "", ...args] = process.argv.slice(2);

type Reader = (file: string) => Promise<unknown>;

async function ofEnvironment(file: string): Promise<object> {
  const all = await configIn<Record<string, object>>(file);
  return all[args[0] ?? process.env.NODE_ENV ?? "development"] ?? all;
}

function firstSetOf(variables: readonly string[]): string {
  const value = variables.map((name) => process.env[name]).find(Boolean);
  if (!value) throw new Error(`${variables.join(" or ")} is not set.`);
  return value;
}

const READERS: Readonly<Record<string, Reader>> = {
  async typeorm(file) {
    const { options } = await loadOptions(file);
    return Object.fromEntries(OF_TYPEORM.map((key) => [key, Reflect.get(options, key)]));
  },
  // The schema's datasource may name a variable that the config loads.
  async prisma(file) {
    const config = await configIn<object>(file);
    return "datasource" in config || args.length === 0 ? config : { ...config, datasource: { url: firstSetOf(args) } };
  },
  async knex(file) {
    const config = await ofEnvironment(file);
    const client: unknown = Reflect.get(config, "client");
    const connection: unknown = Reflect.get(config, "connection");
    return { client, connection: typeof connection === "function" ? await connection() : connection };
  },
  // Its config may name a variable, which the config itself may have loaded.
  async sequelize(file) {
    const [, rc] = args;
    if (rc && existsSync(rc)) loadModule(rc);
    const config = await ofEnvironment(file);
    const variable: unknown = Reflect.get(config, "use_env_variable");
    return typeof variable === "string" ? { url: firstSetOf([variable]) } : config;
  },
};

const given = { ...process.env };

function finish(descriptor: number, text: string): void {
  const set = Object.keys(process.env).filter((name) => process.env[name] !== given[name]);
  writeSync(1, `\nLOCKSTEP_SET ${set.join(" ")}\n`);
  writeSync(descriptor, `\n${text}\n`);
  // The config may have opened pools and timers.
  process.exit(0);
}

// A config that connects as it is imported has the live database's URL. Its connection never opens.
Socket.prototype.connect = function (this: Socket): Socket {
  return this;
};

const fail = (error: unknown): void => finish(2, messageOf(error).replace(/\nRequire stack:[^]*/, ""));
process.on("uncaughtException", fail);
process.on("beforeExit", () => fail("It waits for something, such as a connection, which Lockstep does not allow."));
(READERS[tool] ?? configIn)(realpathSync(path))
  .then((settings) => finish(1, `LOCKSTEP_PROBE ${JSON.stringify(settings ?? {})}`))
  .catch(fail);
