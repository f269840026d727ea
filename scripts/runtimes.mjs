// The frameworks that are not on npm. As root on Debian, what is missing is installed.
import { execFileSync, spawnSync } from "node:child_process";
import { aptInstall, canInstall } from "./installed-postgres.mjs";
import { onPath } from "./programs.mjs";
import { ensureWine } from "./wine.mjs";

const DEBIAN = `python3-django python3-alembic python3-psycopg2 ruby-railties ruby-activerecord ruby-pg rake
  php-cli php-pgsql php-laravel-framework postgresql-client default-jdk-headless libpostgresql-jdbc-java`.split(/\s+/);

/** Throws, naming what is missing. */
export function ensureRuntimes() {
  const missing = DEBIAN.filter((name) => spawnSync("dpkg", ["--status", name], { stdio: "ignore" }).status !== 0);
  if (missing.length > 0 && !canInstall()) throw new Error(`Install Debian's ${missing.join(", ")}.`);
  if (missing.length > 0) aptInstall(...missing);
  ensureWine();
  const version = onPath("dotnet") && execFileSync("dotnet", ["--version"], { encoding: "utf8" });
  if (!(parseInt(version) >= 10)) throw new Error("Install the .NET SDK, version 10 or newer.");
}
