// How the handed tables stand today, just before the migrations run again.
import type { Session } from "../../postgres/session";
import { haveSameRows, holdAllStill, summariesOf, type Image } from "../../rows/image";
import { placeImages, type Placed } from "../../rows/places";
import type { RecordedSides } from "./recorded-sides";

export interface Today {
  /** The handed images that still have a table, each with that table's summary. */
  readonly tables: readonly (Placed & { readonly summary: Image; readonly isChanged: boolean })[];
  /** Every handed table is there, with just the rows that it had. */
  readonly isAsHanded: boolean;
}

/** No write lands in those tables afterwards. */
export async function readToday(session: Session, { handed }: RecordedSides): Promise<Today> {
  const placed = await placeImages(session, handed.tables);
  const held = await holdAllStill(
    session,
    placed.map(({ table }) => table),
  );
  const summaries = await summariesOf(session, held);
  const tables = held.flatMap((table, at) => {
    const own = placed.find((each) => each.table.oid === table.oid);
    const summary = summaries[at];
    return own && summary ? { ...own, table, summary, isChanged: !haveSameRows(own.image, summary) } : [];
  });
  const isAsHanded = tables.length === handed.tables.length && !tables.some(({ isChanged }) => isChanged);
  return { tables, isAsHanded };
}
