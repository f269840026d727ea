import type { Grant } from "./grants";

/** The kind and the name, such as `column:public.users.phone`. */
export type ObjectId = string;

/** What every object has. Names and expressions are SQL, as PostgreSQL prints it under an empty `search_path`. */
export interface BaseObject<K extends string = string> {
  readonly kind: K;
  readonly id: ObjectId;
  readonly name: string;
  /** The object that this one is a part of, and comes and goes with. */
  readonly parent?: ObjectId;
  /** From `pg_depend`, with the parent. */
  readonly dependsOn: readonly ObjectId[];
  /** For a part of a partition or of an inheriting table: the same part of the parent tables. */
  readonly inheritedFrom?: readonly ObjectId[];
  readonly comment?: string;
  readonly owner?: string;
  readonly grants?: readonly Grant[];
}

/** Options as the catalogs store them: `name=value` each. */
export type Options = readonly string[] | null;
