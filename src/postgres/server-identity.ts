// Which server a connection has reached. The address does not say: a tunnel or a proxy brings any server to loopback.
import type { Session } from "./session";

export interface ServerIdentity {
  /** Lasts as long as the server's data. Undefined where this role may not read it. */
  readonly id: string | undefined;
  /** Who hosts it, if its catalog plainly says so. */
  readonly provider: string | undefined;
  /** The server's own end of the connection. Null over a socket. */
  readonly host: string | null;
  readonly port: number;
}

/** The roles and databases that each keeps for itself. `rds_superuser` is not one: local servers get it so that migrations run. */
const PROVIDERS: Readonly<Record<string, readonly string[]>> = {
  "Amazon RDS": ["rdsadmin"],
  AlloyDB: ["alloydbadmin", "alloydbsuperuser"],
  "Cloud SQL": ["cloudsqladmin", "cloudsqlsuperuser"],
  Azure: ["azuresu", "azure_superuser", "azure_pg_admin", "azure_maintenance", "azure_sys"],
  Neon: ["neon_superuser"],
  DigitalOcean: ["doadmin", "_dodb"],
  Aiven: ["avnadmin", "_aiven"],
  "Crunchy Bridge": ["crunchy_superuser"],
  "Timescale Cloud": ["tsdbadmin"],
  PlanetScale: ["pscale_superuser"],
};
const SUPABASE = "supabase_admin";
const LOCAL_SUPABASE = "_supabase";

interface Facts extends Pick<ServerIdentity, "host" | "port"> {
  readonly names: readonly string[];
  readonly hasTls: boolean;
  readonly mayReadId: boolean;
}

const FACTS = `
  SELECT ARRAY(SELECT rolname::text FROM pg_catalog.pg_roles WHERE rolname = ANY ($1::name[])
      UNION ALL SELECT datname::text FROM pg_catalog.pg_database WHERE datname = ANY ($1::name[])) AS names,
    pg_catalog.current_setting('ssl')::boolean AS "hasTls",
    pg_catalog.has_function_privilege('pg_catalog.pg_control_system()', 'EXECUTE') AS "mayReadId",
    pg_catalog.host(pg_catalog.inet_server_addr()) AS host, pg_catalog.current_setting('port')::int AS port`;

/** All branches of a Neon project have one system identifier, and each its own timeline. */
const ID = `
  SELECT pg_catalog.concat_ws(' ', system_identifier, pg_catalog.current_setting('neon.timeline_id', true)) AS id
  FROM pg_catalog.pg_control_system()`;

export async function identifyServer(session: Session): Promise<ServerIdentity> {
  const wanted = [...Object.values(PROVIDERS).flat(), SUPABASE, LOCAL_SUPABASE];
  const facts = await session.row<Facts>(FACTS, [wanted]);
  const id = facts.mayReadId ? (await session.row<{ id: string }>(ID)).id : undefined;
  return { id, provider: providerOf(facts), host: facts.host, port: facts.port };
}

function providerOf({ names, hasTls }: Facts): string | undefined {
  // A local stack has the same roles. It has no TLS, and keeps its services' data in a database of their own.
  if (names.includes(SUPABASE) && hasTls && !names.includes(LOCAL_SUPABASE)) return "Supabase";
  return Object.entries(PROVIDERS).find(([, own]) => own.some((name) => names.includes(name)))?.[0];
}
