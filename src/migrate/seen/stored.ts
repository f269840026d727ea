// What looks have seen of one history table. Every look reads the index. The texts are read only when they are needed.
import { dirname, join } from "node:path";
import * as v from "valibot";
import { readText, writeText } from "../../files";
import { keepNewest } from "../../keep-newest";
import { concealedJson, revealedJson } from "../../secrets";
import { makeFolder } from "../../store/disk";
import { fileNameFor, storeFolder } from "../../workspace/home";

const VERSION = 1;
/** Each reset makes a new history table. */
const MOST_TABLES = 100;

const Named = v.object({ name: v.string(), digest: v.string() });

/** A migration that a look found pending. `makesNothing`: it makes no table and no column, which would show that it has run. */
const Pending = v.object({ ...Named.entries, makesNothing: v.boolean() });

/** The migration that a branch had for a version of a history row, when a look first met that version. */
const Sighting = v.object({
  ...Named.entries,
  key: v.string(),
  rowVersion: v.string(),
  /** What the look before had found pending for that key, if that was another text. */
  rival: v.optional(Pending),
  /** The look, as a key of `Details.looks`. Absent where Lockstep's own record said what had run. */
  look: v.optional(v.string()),
  /** Stands for the entry that Lockstep's own record had for the key. */
  recorded: v.optional(v.string()),
});
export type Sighting = v.InferOutput<typeof Sighting>;

const Index = v.object({
  version: v.literal(VERSION),
  /** Oldest first. */
  sightings: v.array(Sighting),
  lastLook: v.optional(
    v.object({
      root: v.string(),
      databaseOid: v.number(),
      reflogSize: v.optional(v.number()),
      /** By their keys. */
      pending: v.record(v.string(), Pending),
      /** Stands for the down section of the last migration that has run. */
      lastDown: v.optional(v.string()),
    }),
  ),
});
export type Index = v.InferOutput<typeof Index>;

/** Where else the tool may have found the migrations that a look was the first to see applied. */
const Look = v.object({ commits: v.array(v.string()), worktrees: v.array(v.string()) });
export type Look = v.InferOutput<typeof Look>;

const Details = v.object({
  version: v.literal(VERSION),
  /** By the names and digests of their migrations. */
  texts: v.record(
    v.string(),
    v.object({
      row: v.record(v.string(), v.nullable(v.string())),
      text: v.object({ up: v.string(), down: v.optional(v.string()), file: v.string() }),
    }),
  ),
  looks: v.record(v.string(), Look),
});
export type Details = v.InferOutput<typeof Details>;

export const textId = ({ name, digest }: v.InferOutput<typeof Named>): string => `${digest} ${name}`;

export class SeenFiles {
  private readonly folder: string;
  private details: Details | undefined;

  /** `identity` stands for the project and its history table. A later format gets files of another name. */
  constructor(root: string, identity: readonly string[]) {
    this.folder = join(storeFolder(root), "seen", fileNameFor(String(VERSION), ...identity));
  }

  readIndex(): Index {
    return this.read("index", Index) ?? { version: VERSION, sightings: [] };
  }

  readDetails(): Details {
    return (this.details ??= this.read("details", Details) ?? { version: VERSION, texts: {}, looks: {} });
  }

  writeIndex(index: Index): void {
    this.write("index", index);
  }

  writeDetails(details: Details): void {
    this.write("details", details);
    this.details = details;
    keepNewest(dirname(this.folder), MOST_TABLES);
  }

  /** A damaged file is as if no look had been there, and the next one replaces it. */
  private read<T>(name: string, schema: v.GenericSchema<unknown, T>): T | undefined {
    const text = readText(join(this.folder, `${name}.json`), { isLarge: true });
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), schema), text && revealedJson(text));
    return parsed.success ? parsed.output : undefined;
  }

  private write(name: string, value: unknown): void {
    makeFolder(this.folder);
    writeText(join(this.folder, `${name}.json`), concealedJson(value), 0o600);
  }
}
