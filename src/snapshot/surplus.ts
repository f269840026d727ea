// Which of a database's snapshots go by themselves. None that the user has saved or imported does, nor the last before a reset.
import type { Files } from "../store/files";
import type { Header } from "./format";

/** Of each kind. */
const MOST_SNAPSHOTS = 50;
const MOST_REPLACED_BYTES = 2 * 1024 * 1024 * 1024;

export const isExpendable = ({ kind, precedesReset }: Header): boolean => kind === "automatic" && !precedesReset;

/** `headers` come newest first. `room` is that of the automatic ones. */
export function surplusAmong(headers: readonly Header[], files: Files, room: number): Header[] {
  const ofKind = (kind: Header["kind"]): Header[] =>
    headers.filter((header) => header.kind === kind && !header.precedesReset);
  const automatic = ofKind("automatic");
  // The last before a migration is what that is taken back from.
  const lastOfStage = automatic.filter((header) => automatic.find(({ stage }) => stage === header.stage) === header);
  return [
    ...beyond([...new Set([...lastOfStage, ...automatic])], files, room),
    ...beyond(ofKind("replaced"), files, MOST_REPLACED_BYTES),
  ];
}

/** The first stays, whatever its size. */
function beyond(byWorth: readonly Header[], files: Files, room: number): Header[] {
  const kept = new Set<string>();
  let bytes = 0;
  let count = 0;
  return byWorth.filter((header) => {
    const more = header.files.reduce((sum, hash) => sum + (kept.has(hash) ? 0 : files.sizeOf(hash)), 0);
    if (count === MOST_SNAPSHOTS || (count > 0 && bytes + more > room)) return true;
    for (const hash of header.files) kept.add(hash);
    bytes += more;
    count++;
    return false;
  });
}
