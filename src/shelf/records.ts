// Everything that Lockstep keeps in a database is a large object whose comment says what it is. Large objects are
// transactional, and appear in no schema dump and no ORM's introspection.
import * as v from "valibot";
import { UserError } from "../errors";
import { literal } from "../postgres/quote";
import type { Session } from "../postgres/session";

export const RECORD_LABEL = "lockstep:record:";

export interface Labelled {
  readonly oid: number;
  /** The comment, after the prefix that was asked for. */
  readonly label: string;
}

export function findLabelled(session: Session, prefix: string): Promise<Labelled[]> {
  return session.rows<Labelled>(
    `SELECT objoid AS oid, substr(description, length($1) + 1) AS label FROM pg_catalog.pg_description
     WHERE classoid = 'pg_catalog.pg_largeobject'::regclass AND starts_with(description, $1) ORDER BY objoid`,
    [prefix],
  );
}

export async function setLabel(session: Session, oid: number, label: string): Promise<void> {
  await session.run(`COMMENT ON LARGE OBJECT ${oid} IS ${literal(label)}`);
}

export async function unlink(session: Session, oid: number): Promise<void> {
  await session.rows("SELECT lo_unlink($1)", [oid]);
}

/** Parses stored JSON that carries a `version`. */
export function parseStored<T>(text: string, shape: v.GenericSchema<unknown, T>, version: number, what: string): T {
  const versioned = v.safeParse(v.pipe(v.string(), v.parseJson(), v.looseObject({ version: v.number() })), text);
  if (versioned.success && versioned.output.version > version) {
    throw new UserError("shelf", `${what} in this database was written by a newer Lockstep, and was left untouched.`, {
      cure: "Update Lockstep.",
    });
  }
  const parsed = v.safeParse(shape, versioned.output);
  if (parsed.success) return parsed.output;
  throw new UserError("shelf", `${what} in this database is damaged, and was left untouched.`, {
    cure: "Lockstep's data is in the large objects whose comments start with \"lockstep:\". psql's \\lo_list shows them.",
  });
}

/** One named JSON value in the database. */
export class StoredRecord<T extends { readonly version: number }> {
  private readonly label: string;

  constructor(
    private readonly name: string,
    private readonly version: T["version"],
    private readonly shape: v.GenericSchema<unknown, T>,
  ) {
    this.label = `${RECORD_LABEL}${name}:`;
  }

  /** A FROM item for the catalog row that labels the record. */
  get commentRow(): string {
    return `pg_catalog.pg_description WHERE classoid = 'pg_catalog.pg_largeobject'::regclass
      AND starts_with(description, ${literal(this.label)})`;
  }

  async read(session: Session): Promise<T | undefined> {
    const [found] = await findLabelled(session, this.label);
    if (!found) return undefined;
    const { bytes } = await session.row<{ bytes: Buffer }>("SELECT lo_get($1) AS bytes", [found.oid]);
    return parseStored(bytes.toString(), this.shape, this.version, `The ${this.name} record`);
  }

  /** Replaces the record, unless a newer Lockstep wrote it. */
  async write(session: Session, value: T): Promise<void> {
    await this.remove(session);
    const bytes = Buffer.from(JSON.stringify(value));
    const { oid } = await session.row<{ oid: number }>("SELECT lo_from_bytea(0, $1) AS oid", [bytes]);
    await setLabel(session, oid, this.label + JSON.stringify({ version: this.version }));
  }

  async remove(session: Session): Promise<void> {
    for (const { oid, label } of await findLabelled(session, this.label)) {
      parseStored(label, v.unknown(), this.version, `The ${this.name} record`);
      await unlink(session, oid);
    }
  }
}
