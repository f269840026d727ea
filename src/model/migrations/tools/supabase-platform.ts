import type { Platform } from "../tool";

const SCHEMAS = `_analytics _realtime _supavisor auth cron etl extensions graphql graphql_public net pgbouncer pgmq
  pgsodium pgsodium_masks realtime storage supabase_functions vault`.split(/\s+/);

const returningNull = (signature: string, type: string): string =>
  `CREATE FUNCTION ${signature} RETURNS ${type} LANGUAGE sql STABLE AS 'SELECT NULL::${type}';`;

/** Only names and types matter here: nothing is ever stored in these, and they are never compared. */
const STAND_INS = `
${SCHEMAS.map((schema) => `CREATE SCHEMA ${schema};`).join("\n")}
CREATE EXTENSION pgcrypto SCHEMA extensions;
CREATE EXTENSION "uuid-ossp" SCHEMA extensions;

CREATE TABLE auth.users (
  id uuid PRIMARY KEY, instance_id uuid, aud varchar(255), role varchar(255), email varchar(255),
  encrypted_password varchar(255), email_confirmed_at timestamptz, invited_at timestamptz,
  confirmation_token varchar(255), confirmation_sent_at timestamptz, recovery_token varchar(255),
  recovery_sent_at timestamptz, email_change varchar(255), email_change_token_new varchar(255),
  email_change_token_current varchar(255), email_change_sent_at timestamptz, last_sign_in_at timestamptz,
  raw_app_meta_data jsonb, raw_user_meta_data jsonb, is_super_admin boolean, created_at timestamptz,
  updated_at timestamptz, phone text UNIQUE, phone_confirmed_at timestamptz, confirmed_at timestamptz,
  banned_until timestamptz, is_sso_user boolean, deleted_at timestamptz, is_anonymous boolean);
CREATE TABLE auth.identities (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(), provider_id text, user_id uuid, identity_data jsonb, provider text,
  email text, last_sign_in_at timestamptz, created_at timestamptz, updated_at timestamptz);
CREATE TABLE auth.sessions (
  id uuid PRIMARY KEY, user_id uuid, created_at timestamptz, updated_at timestamptz, not_after timestamptz);
${returningNull("auth.uid()", "uuid")}
${returningNull("auth.role()", "text")}
${returningNull("auth.email()", "text")}
${returningNull("auth.jwt()", "jsonb")}

CREATE TABLE storage.buckets (
  id text PRIMARY KEY, name text, owner uuid, owner_id text, public boolean, avif_autodetection boolean,
  file_size_limit bigint, allowed_mime_types text[], created_at timestamptz, updated_at timestamptz);
CREATE TABLE storage.objects (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(), bucket_id text, name text, owner uuid, owner_id text, metadata jsonb,
  user_metadata jsonb, path_tokens text[], version text, created_at timestamptz, updated_at timestamptz,
  last_accessed_at timestamptz);
${returningNull("storage.foldername(name text)", "text[]")}
${returningNull("storage.filename(name text)", "text")}
${returningNull("storage.extension(name text)", "text")}

CREATE TABLE realtime.messages (id uuid, topic text, extension text, payload jsonb, event text, private boolean);
${returningNull("realtime.topic()", "text")}
${returningNull("cron.schedule(schedule text, command text)", "bigint")}
${returningNull("cron.schedule(job_name text, schedule text, command text)", "bigint")}
${returningNull("cron.unschedule(job_name text)", "boolean")}
CREATE FUNCTION supabase_functions.http_request() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
CREATE PUBLICATION supabase_realtime;

-- On the platform itself, whatever a migration makes in public is granted to the API's roles.
DO $$ BEGIN
  IF to_regrole('supabase_admin') IS NOT NULL AND to_regrole('service_role') IS NOT NULL THEN
    GRANT USAGE ON SCHEMA public TO postgres, anon, authenticated, service_role;
    ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO postgres, anon, authenticated, service_role;
    ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON FUNCTIONS TO postgres, anon, authenticated, service_role;
    ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON SEQUENCES TO postgres, anon, authenticated, service_role;
  END IF;
END $$;`;

export const SUPABASE_PLATFORM: Platform = {
  sql: STAND_INS,
  searchPath: '"$user", public, extensions',
  schemas: SCHEMAS,
  extensions: ["pg_cron", "pg_graphql", "pg_net", "pg_stat_statements", "pgjwt", "pgsodium", "supabase_vault"],
  others: [
    "event-trigger:pgrst_*",
    "event-trigger:issue_*",
    "event-trigger:graphql_*",
    "event-trigger:pgsodium_*",
    "publication:supabase_realtime_*",
  ],
};
