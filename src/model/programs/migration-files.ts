import { join, sep } from "node:path";
import { readBytes } from "../../files";
import { roughTextOf } from "../../text";
import { filesAmong, namesIn, statsAt } from "../inputs/input";
import { MAX_MODEL_BYTES, MAX_MODEL_MB } from "../limits";
import type { Row } from "../migrations/row";
import type { Framework } from "./program";

/** Finds the file of each migration among what a framework has read. */
export class MigrationFiles {
  /** The keys of the migrations that run as one with others. */
  readonly bundled: ReadonlySet<string>;
  private readonly read: readonly string[];
  /** A tool that loads a dump lists the migrations that it stands for, and opens none of them. */
  private readonly folders: readonly string[];
  private listed: readonly string[] | undefined;
  private readonly contents = new Map<string, Buffer>();
  private readonly texts = new Map<string, string>();

  constructor(
    inputs: readonly string[],
    readonly framework: Framework,
  ) {
    const paths = filesAmong([...new Set(inputs)]).filter((path) => !path.includes("node_modules"));
    this.read = paths.filter(isPlainFile).sort();
    this.folders = paths.filter((path) => statsAt(path)?.isDirectory());
    this.bundled = new Set(this.read.flatMap((path) => framework.bundledIn?.(portable(path), this.text(path)) ?? []));
  }

  of(row: Row, { isBundled }: { isBundled: boolean }): string | undefined {
    const matches = (path: string): boolean => this.framework.isFileOf(row, portable(path), () => this.text(path));
    const read = this.read.find(matches);
    if (read !== undefined || !isBundled) return read;
    this.listed ??= this.folders.flatMap((folder) => namesIn(folder).map((name) => join(folder, name)));
    return this.listed.find((path) => matches(path) && isPlainFile(path));
  }

  /** For finding names in. The framework has its own rules for a file's encoding. */
  text(path: string): string {
    const text = this.texts.get(path) ?? roughTextOf(this.bytes(path));
    this.texts.set(path, text);
    return text;
  }

  /** What the migration's digest is made of. Databases have such digests stored, so a byte-order mark still counts as a space. */
  compacted(path: string): string {
    const mark = this.bytes(path)[0] === 0xef ? " " : "";
    return (mark + this.text(path)).replace(/\s+/g, " ");
  }

  private bytes(path: string): Buffer {
    const bytes = this.contents.get(path) ?? (isPlainFile(path) ? readBytes(path, MAX_MODEL_MB, "model") : undefined);
    this.contents.set(path, bytes ?? Buffer.alloc(0));
    return bytes ?? Buffer.alloc(0);
  }
}

const portable = (path: string): string => path.replaceAll(sep, "/");

function isPlainFile(path: string): boolean {
  const stats = statsAt(path);
  return stats !== undefined && stats.isFile() && stats.size <= MAX_MODEL_BYTES;
}
