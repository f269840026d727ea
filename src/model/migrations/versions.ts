import type { Draft } from "./tool";
import type { MigrationFile } from "./folder";

/** Compares numbers of any length, and dotted ones part by part. */
export function compareVersions(a: string, b: string): number {
  const left = partsOf(a);
  const right = partsOf(b);
  for (let index = 0; index < Math.max(left.length, right.length); index++) {
    const difference = (left[index] ?? 0n) - (right[index] ?? 0n);
    if (difference !== 0n) return difference < 0n ? -1 : 1;
  }
  return 0;
}

function partsOf(version: string): bigint[] {
  return (version.match(/\d+/g) ?? []).map(BigInt);
}

export function byVersion(migrations: readonly MigrationFile[]): MigrationFile[] {
  return migrations.toSorted((a, b) => compareVersions(a.version, b.version));
}

/** A version as a bigint column gives it back. */
export function withoutPadding(version: string): string {
  return BigInt(version).toString();
}

/** A version after all the existing ones, in their style: a timestamp, or the next number. */
export function nextVersion({ existing, now }: Draft): string {
  const timestamp = now.toISOString().replace(/\D/g, "").slice(0, 14);
  const last = byVersion(existing).at(-1)?.version;
  if (!last || (/^\d{14}$/.test(last) && timestamp > last)) return timestamp;
  return last.replace(/\d+$/, (digits) => (BigInt(digits) + 1n).toString().padStart(digits.length, "0"));
}
