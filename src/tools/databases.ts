// The two ways in which tools' settings name a database.
import { portablePath } from "../paths";
import type { NamedDatabase } from "../workspace/connection";
import type { ProjectFiles } from "./configuration";
import type { Values } from "./formats";

/** By the URL at one of the keys `urls`, or else in parts. Every key begins with `prefix`. */
export function databasesIn(
  { root }: ProjectFiles,
  file: string,
  values: Values,
  { prefix = "", urls }: { prefix?: string; urls: readonly string[] },
): NamedDatabase[] {
  const origin = portablePath(root, file);
  const value = (...keys: string[]): string | undefined =>
    keys.map((key) => values[prefix + key]).find((text) => text !== undefined);
  const whole = urls.flatMap((key) => value(key) ?? []).map((url) => ({ url, origin }));
  const [host, dbname] = [value("host"), value("database")];
  const parts = { host, dbname, port: value("port"), user: value("user", "username"), password: value("password") };
  // What the config computes is unknown, and is not left to a default.
  const isKnown = [...urls, "port", "user", "username", "password"].every(
    (key) => !(prefix + key in values) || value(key) !== undefined,
  );
  return host && dbname && isKnown ? [...whole, { url: "postgres://", parts, origin }] : whole;
}
