import { digest } from "../model/cache";
import { readCachedSchema, writeCachedSchema } from "../model/schema-cache";
import type { Session } from "../postgres/session";
import { catalogFingerprint } from "../schema/fingerprint";
import { readSchema, SCHEMA_READER } from "../schema/read";
import type { Schema } from "../schema/schema";

/** A schema, and the fingerprint of the catalogs taken just before it was read. */
export interface Reading {
  readonly fingerprint: string;
  readonly schema: Schema;
}

const keyOf = (session: Session, fingerprint: string): string =>
  digest("live", SCHEMA_READER, session.version, fingerprint);

/** The database's schema. An earlier reading is used only while the catalogs prove that not one of their rows has changed. */
export async function readLive(session: Session): Promise<Reading> {
  const fingerprint = await catalogFingerprint(session);
  const cached = readCachedSchema(keyOf(session, fingerprint));
  if (cached) return { fingerprint, schema: cached };
  const reading = { fingerprint, schema: await readSchema(session) };
  keepReading(session, reading);
  return reading;
}

export function keepReading(session: Session, { fingerprint, schema }: Reading): void {
  const mayHoldPassword = schema.objects.some((object) => object.kind === "user-mapping" && object.options);
  if (!mayHoldPassword) writeCachedSchema(keyOf(session, fingerprint), schema);
}
