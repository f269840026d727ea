import type { Session } from "../postgres/session";

/** Which transactions have ended. While `text` stays the same, nothing has been committed on the server. */
export interface Moment {
  readonly text: string;
  /** The oldest that was still open, or else `next`. */
  readonly horizon: string;
  readonly next: string;
}

/** After a crash, transaction ids may repeat. */
export const STARTED = "extract(epoch FROM pg_catalog.pg_postmaster_start_time())";

export function momentOf(session: Session): Promise<Moment> {
  return session.row(`SELECT concat_ws(' ', ${STARTED}, s) AS text, pg_snapshot_xmin(s)::xid::text AS horizon,
    pg_snapshot_xmax(s)::xid::text AS next FROM pg_catalog.pg_current_snapshot() s`);
}
