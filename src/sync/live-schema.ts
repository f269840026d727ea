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
export async function readLive(session: Session, known?: string): Promise<Reading> {
  const fingerprint = known ?? (await catalogFingerprint(session));
  const cached = readCachedSchema(keyOf(session, fingerprint));
  if (cached) return { fingerprint, schema: cached };
  const reading = { fingerprint, schema: await readSchema(session) };
  keepReading(session, reading);
  return reading;
}

/** One reading that is made in steps, each at most once, so that they can overlap with other work. */
export class StagedReading {
  private fingerprint?: Promise<string>;
  private reading?: Promise<Reading>;

  constructor(private readonly session: Session) {}

  readonly begin = (): Promise<string> => (this.fingerprint ??= catalogFingerprint(this.session));
  readonly finish = (): Promise<Reading> =>
    (this.reading ??= this.begin().then((fingerprint) => readLive(this.session, fingerprint)));
}

export function keepReading(session: Session, { fingerprint, schema }: Reading): void {
  const mayHoldPassword = schema.objects.some((object) => object.kind === "user-mapping" && object.options);
  if (!mayHoldPassword) writeCachedSchema(keyOf(session, fingerprint), schema);
}
