// The throw-away servers may lack psql and pg_dump, and have no PostGIS or pooler. These come from the machine's own PostgreSQL.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { onPath } from "./programs.mjs";

const DEBIAN = "/usr/lib/postgresql";

function find() {
  const debian = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => b - a) : [];
  const initdb = onPath("initdb");
  const folders = [
    process.env.PG_BIN,
    ...debian.map((version) => join(DEBIAN, version, "bin")),
    initdb && dirname(realpathSync(initdb)),
  ];
  return folders.find((bin) => bin && ["initdb", "pg_dump", "psql"].every((program) => existsSync(join(bin, program))));
}

export function hasPostgis(bin) {
  const version = /postgresql\/(\d+)\/bin$/.exec(bin)?.[1];
  const share = version
    ? `/usr/share/postgresql/${version}`
    : execFileSync(join(bin, "pg_config"), ["--sharedir"], { encoding: "utf8" }).trim();
  return existsSync(join(share, "extension", "postgis.control"));
}

export const pgBouncer = () => onPath("pgbouncer") ?? ["/usr/sbin/pgbouncer"].find(existsSync);

export const canInstall = () => process.getuid?.() === 0 && onPath("apt-get");

export function aptInstall(...names) {
  const options = {
    stdio: ["ignore", "ignore", "inherit"],
    env: { ...process.env, DEBIAN_FRONTEND: "noninteractive" },
  };
  console.error(`Installing ${names.join(", ")}`);
  execFileSync("apt-get", ["update", "-qq"], options);
  execFileSync("apt-get", ["install", "-y", "-qq", "--no-install-recommends", ...names], options);
}

/** The folder of its programs, or undefined. As root on Debian, what is missing is installed. */
export function installedPostgres() {
  if (!find() && canInstall()) aptInstall("postgresql");
  const bin = find();
  if (bin?.startsWith(DEBIAN) && canInstall() && !hasPostgis(bin))
    aptInstall(`postgresql-${bin.split("/").at(-2)}-postgis-3`);
  if (canInstall() && !pgBouncer()) aptInstall("pgbouncer");
  if (canInstall() && !onPath("openssl")) aptInstall("openssl");
  return bin;
}
