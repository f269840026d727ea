// Facts about tables that hold rows. Tables go by their qualified names here.
import { createHash } from "node:crypto";
import type { ObjectIndex } from "../schema/object-index";
import type { ObjectOfKind, SchemaObject } from "../schema/schema";
import type { RowsEntry } from "./entry";
import { typeOf, typesBelow, type Column } from "./value-type";

export function columnsOf(table: string, schema: ObjectIndex): Column[] {
  return schema.partsOfKind(`table:${table}`, "column");
}

/** The columns as the shelf stores a row. */
export function storedColumnsOf(table: string, schema: ObjectIndex): RowsEntry["columns"] {
  return columnsOf(rootOf(table, schema), schema)
    .filter((column) => !column.virtual)
    .map((own) => ({ column: own.column, type: typeOf(own, schema), generated: own.generated !== null }));
}

/** The partitioned tables above this one, nearest first. */
export function ancestorsOf(table: string, schema: ObjectIndex): string[] {
  const parent = schema.find("partition", table)?.of;
  return parent === undefined ? [] : [parent, ...ancestorsOf(parent, schema)];
}

export function rootOf(table: string, schema: ObjectIndex): string {
  return ancestorsOf(table, schema).at(-1) ?? table;
}

/** The table and all partitions below it. */
export function treeOf(table: string, schema: ObjectIndex): string[] {
  const links = schema.dependentsOf(`table:${table}`).filter((link) => link.kind === "partition" && link.of === table);
  return [
    table,
    ...links
      .map((link) => link.name)
      .sort()
      .flatMap((partition) => treeOf(partition, schema)),
  ];
}

/** The tables that store this one's rows in this database. */
export function leavesOf(table: string, schema: ObjectIndex): string[] {
  return treeOf(table, schema).filter((name) => {
    const found = schema.find("table", name);
    return found && !found.partitionBy && !found.server;
  });
}

/** The table in a FROM clause: with its partitions, and without the tables that inherit from it. */
export function rowsIn(table: string, schema: ObjectIndex): string {
  return schema.find("table", table)?.partitionBy ? table : `ONLY ${table}`;
}

/** The table that is to take rows which were in `table`. */
export function destinationOf(
  rows: { table: string; ancestors: readonly string[] },
  schema: ObjectIndex,
): string | undefined {
  const nearest = [rows.table, ...rows.ancestors].find((name) => schema.find("table", name)?.server === null);
  if (nearest === undefined) return undefined;
  // Rows of a partition belong to the whole, and may move within it. Rows of a table that was attached stay its own.
  const above = ancestorsOf(nearest, schema).filter((name) => rows.ancestors.includes(name));
  return above.at(-1) ?? nearest;
}

export function uniqueIndexesOf(table: string, schema: ObjectIndex): ObjectOfKind<"constraint" | "index">[] {
  const indexes = schema
    .partsOfKind(`table:${table}`, "index")
    .filter((index) => index.definition.startsWith("CREATE UNIQUE"));
  return [...schema.partsOfKind(`table:${table}`, "constraint"), ...indexes];
}

/** The sets of columns that identify a row, the primary key first. */
export function keysOf(table: string, schema: ObjectIndex): (readonly string[])[] {
  const isSolid = (name: string): boolean => {
    const column = schema.find("column", `${table}.${name}`);
    return !!column && column.notNull && !column.generated;
  };
  return uniqueIndexesOf(table, schema)
    .filter((index) => index.kind === "constraint" || index.valid)
    .sort((a, b) => Number("primary" in b && b.primary) - Number("primary" in a && a.primary))
    .flatMap(({ uniqueColumns }) => (uniqueColumns?.every(isSolid) ? [uniqueColumns] : []));
}

export function isUnique(column: Column, schema: ObjectIndex): boolean {
  return uniqueIndexesOf(column.table, schema).some((index) => index.dependsOn.includes(column.id));
}

/** The foreign keys on the tables, and those that reference them. */
export function foreignKeysAround(tables: Iterable<string>, schema: ObjectIndex): ObjectOfKind<"foreign-key">[] {
  const dependents = [...tables].flatMap((table) => schema.dependentsOf(`table:${table}`));
  return [...new Set(dependents.filter((dependent) => dependent.kind === "foreign-key"))];
}

const OBSTACLES = ["column", "check", "constraint", "index", "foreign-key", "partition"];

/** A digest of everything that can keep a row out of a table, or a value out of one of its columns. */
export function obstaclesOf(table: string, column: string | undefined, schema: ObjectIndex): string | null {
  const place = column === undefined ? schema.find("table", table) : schema.find("column", `${table}.${column}`);
  if (!place) return null;
  const parts =
    column === undefined
      ? treeOf(table, schema).flatMap((name) => schema.partsOf(`table:${name}`))
      : [place, ...schema.dependentsOf(place.id)];
  const facts = parts
    .filter(
      (part) => OBSTACLES.includes(part.kind) && (part.kind !== "index" || part.definition.startsWith("CREATE UNIQUE")),
    )
    .flatMap((part) => (part.kind === "column" ? [part, ...typesBelow(part, schema)] : [part]))
    .map(factsOf);
  return createHash("sha256").update(facts.sort().join()).digest("hex").slice(0, 16);
}

function factsOf(object: SchemaObject): string {
  const names = ["type", "notNull", "generated", "definition", "valid", "bound", "labels", "fields"];
  return JSON.stringify([object.kind, object.name, ...names.map((name): unknown => Reflect.get(object, name))]);
}
