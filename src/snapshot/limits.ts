// How much automatic snapshots take.
import type { Project } from "../protocol/project";
import { SNAPSHOT_DEFAULTS } from "../workspace/settings-format";

const MEGABYTE = 1024 * 1024;

/** In bytes on disk. */
export interface Limits {
  readonly table: number;
  readonly total: number;
}

export function limitsOf({ snapshots }: Pick<Project, "snapshots">): Limits {
  const { tableMegabytes = SNAPSHOT_DEFAULTS.tableMegabytes, totalMegabytes = SNAPSHOT_DEFAULTS.totalMegabytes } =
    snapshots ?? {};
  return { table: tableMegabytes * MEGABYTE, total: totalMegabytes * MEGABYTE };
}

/** Those that are not too large by themselves, and of those the smallest that fit together. */
export function withinLimits<T extends { readonly bytes: number }>(tables: readonly T[], limits?: Limits): Set<T> {
  let room = limits?.total ?? Infinity;
  const smallestFirst = tables.toSorted((a, b) => a.bytes - b.bytes);
  return new Set(smallestFirst.filter(({ bytes }) => bytes <= (limits?.table ?? Infinity) && (room -= bytes) >= 0));
}
