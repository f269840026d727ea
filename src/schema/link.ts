import { normalGrants } from "./grants";
import type { ObjectId } from "./kind";
import { kindOf, type SchemaObject } from "./schema";

/** `catalog:oid`, or `catalog:oid:column`. Addresses differ between databases, so none outlives the reading. */
type Address = string;

/** An object as its kind's query returns it: `parent` and `inheritedFrom` are addresses, and absent values null. */
export type CatalogRow = SchemaObject & {
  readonly address?: Address | null;
  readonly uses?: readonly (Address | null)[] | null;
};

export interface CatalogFacts {
  readonly rows: readonly CatalogRow[];
  /** A line for each row of `pg_depend`: an address, the type, and the address depended on. */
  readonly dependencies: string | null;
  readonly comments: Readonly<Record<Address, string>> | null;
}

/**
 * Turns catalog rows into objects that point at each other by id, leaving out what extensions own. The rows themselves
 * become those objects, as a large schema's copies would take as much memory again.
 */
export function link({ rows, dependencies, comments }: CatalogFacts): SchemaObject[] {
  const edges = dependencies?.split("\n").map((line) => line.split(" ")) ?? [];
  for (const row of rows) Object.assign(row, { id: `${row.kind}:${row.name}` });
  const rowAt = new Map<Address, CatalogRow>();
  for (const row of rows) if (row.address && !kindOf(row).isSetting) rowAt.set(row.address, row);

  // An internal object, such as an array type or a view's rule, stands for the object that it is part of.
  const wholeAt = new Map<Address, Address>();
  const extensionAt = new Map<Address, Address>();
  for (const [from = "", type, to = ""] of edges) {
    if (type === "i") wholeAt.set(from, to);
    if (type === "e") extensionAt.set(from, to);
  }

  function extensionOf(row: CatalogRow | undefined): Address | undefined {
    if (!row || extensionAt.size === 0) return undefined;
    return (
      extensionAt.get(row.address ?? "") ??
      extensionOf(resolveRow(row.parent ?? "")) ??
      extensionAt.get(row.parent ?? "")
    );
  }
  function resolveRow(address: Address): CatalogRow | undefined {
    const row = rowAt.get(address);
    if (row) return row;
    const whole = extensionAt.get(address) ?? wholeAt.get(address) ?? /^\d+:\d+(?=:)/.exec(address)?.[0];
    return whole === undefined ? undefined : resolveRow(whole);
  }
  function resolve(address: Address | null | undefined): ObjectId | undefined {
    const row = address ? resolveRow(address) : undefined;
    return (rowAt.get(extensionOf(row) ?? "") ?? row)?.id;
  }

  const needs = new Map<CatalogRow, Set<ObjectId | undefined>>();
  for (const [from = "", type, to = ""] of edges) {
    const row = resolveRow(from);
    if (!row || type === "e" || (row.kind === "extension" && row.address !== from)) continue;
    const needed = resolveRow(to);
    if (needed && isTiedByOwnObject(row, needed, from === row.address && !to.startsWith(PG_TYPE))) continue;
    needs.set(row, (needs.get(row) ?? new Set()).add(resolve(to)));
  }

  const linked = rows.flatMap((row) => {
    const { address, uses, id } = row;
    const parent = resolve(row.parent);
    const whole = wholeAt.get(address ?? "");
    const isInternal = whole !== undefined && !row.parent;
    if (extensionOf(row) || isInternal || (row.parent && !parent)) return [];
    const dependsOn = new Set([parent, ...(needs.get(row) ?? []), ...(uses?.map(resolve) ?? [])]);
    const inheritedFrom = row.inheritedFrom?.flatMap((from) => resolve(from) ?? []);
    const links = {
      address: undefined,
      uses: undefined,
      parent,
      dependsOn: [...dependsOn]
        .filter((other) => other !== undefined)
        .filter((other) => other !== id)
        .sort(),
      inheritedFrom: inheritedFrom?.length ? inheritedFrom : undefined,
      comment: comments?.[address ?? ""],
      grants: normalGrants(row.grants ?? []),
    };
    return { row, links };
  });
  return linked.map(({ row, links }) => Object.assign(row, links));
}

const PG_TYPE = "1247:";

/** OWNED BY, PARTITION OF and INHERITS are objects of their own, as they can be undone without a DROP. */
function isTiedByOwnObject(row: CatalogRow, needed: CatalogRow, isDirect: boolean): boolean {
  if (row.kind === "sequence") return needed.kind !== "schema";
  return row.kind === "table" && ((needed.kind === "table" && isDirect) || needed.parent === row.address);
}
