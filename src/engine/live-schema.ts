import { codeOf, withCleanUp } from "../errors";
import { digest } from "../model/cache";
import { readCachedSchema, writeCachedSchema } from "../model/schema-cache";
import { givingWay } from "../postgres/giving-way";
import type { Session } from "../postgres/session";
import { catalogFingerprint, fingerprintAfter, type Fingerprinted } from "../schema/fingerprint";
import { BEGIN_SNAPSHOT, fetchCatalog, SCHEMA_READER } from "../schema/read";
import type { Schema } from "../schema/schema";
import { SchemaMoved, whileSchemaMoves } from "./schema-moved";

/** What PostgreSQL says when it is asked to print a dropped object: its functions see the latest catalog, not the snapshot's. */
const GONE = /^(XX000|3F000|42)/;

/** A schema, and the fingerprint of the catalogs that it was read from. */
export interface Reading extends Fingerprinted {
  readonly schema: Schema;
}

const keyOf = (session: Session, fingerprint: string): string =>
  digest("live", SCHEMA_READER, session.version, fingerprint);

/** The database's schema. An earlier reading is used only while the catalogs prove that not one of their rows has changed. */
export function readLive(session: Session): Promise<Reading> {
  return whileSchemaMoves(() => readOnce(session));
}

async function readOnce(session: Session): Promise<Reading> {
  let taken: Fingerprinted = { fingerprint: "" };
  try {
    // In one snapshot, or a table that is made between the two and dropped again would stay in the cache.
    const found = await withCleanUp(
      async () => {
        taken = await fingerprintAfter(session, BEGIN_SNAPSHOT);
        return readCachedSchema(keyOf(session, taken.fingerprint)) ?? givingWay(session, () => fetchCatalog(session));
      },
      () => session.run("ROLLBACK"),
    );
    if (typeof found !== "function") return { ...taken, schema: found };
    const reading = { ...taken, schema: found() };
    keepReading(session, reading);
    return reading;
  } catch (error) {
    const hasMoved = GONE.test(codeOf(error) ?? "") && (await catalogFingerprint(session)) !== taken.fingerprint;
    throw hasMoved ? new SchemaMoved() : error;
  }
}

export function keepReading(session: Session, { fingerprint, schema }: Reading): void {
  const mayHoldPassword = schema.objects.some((object) => object.kind === "user-mapping" && object.options);
  if (!mayHoldPassword) writeCachedSchema(keyOf(session, fingerprint), schema);
}
