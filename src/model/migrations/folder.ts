import { readdirSync, realpathSync, type Dirent } from "node:fs";
import { dirname, join } from "node:path";
import { inTerminal } from "../../audience";
import { codeOf, messageOf, UserError } from "../../errors";
import { readBytes } from "../../files";
import { isInside, upwardsFrom } from "../../paths";
import type { Project } from "../../protocol/project";
import { roughTextOf, textOf } from "../../text";
import { captured, isFolder, MAX_FOLDER_DEPTH, tooDeep } from "../files";
import { MAX_MODEL_MB } from "../limits";
import type { Row } from "./row";

export interface MigrationFile {
  /** As the tool's own status shows it. Unique in its folder. */
  readonly name: string;
  readonly version: string;
  /** From the folder, with `/`. */
  readonly path: string;
}

const MAX_ENTRIES = 200_000;
const FILES_SAMPLED = 5;
const UTF8_MARK = Buffer.from("\uFEFF");

/** Who reads a folder. Some tools decide by their settings and their history which files count. */
interface Reader {
  readonly project: Project;
  /** The rows of the history table. Absent for another commit's folder, where any file may have run. */
  readonly recorded?: readonly Row[];
  /** Where the bytes come from, if not from the disk. */
  readonly source?: Folder;
}

/** The files of a migrations folder. Reads block, which for hundreds of small files is several times faster. */
export class Folder {
  private readonly contents = new Map<string, Buffer>();
  private readonly fileSet: ReadonlySet<string>;

  constructor(
    readonly path: string,
    /** From `path`, with `/`. */
    readonly files: readonly string[] = filesBelow(path),
    readonly reader?: Reader,
  ) {
    this.fileSet = new Set(files);
  }

  /** The folder of a project's migrations, as its tool reads it for a database with no history. */
  static of(path: string, project: Project): Folder {
    return Folder.within(path, project.configured?.locations).readBy(project, []);
  }

  /** Only what is in one of the `locations`. */
  static within(path: string, locations: readonly string[] | undefined): Folder {
    const files = filesBelow(path, locations);
    return new Folder(path, inLocations(path, files, locations));
  }

  /** Without what the project's tool is not told to read. */
  readBy(project: Project, recorded?: readonly Row[]): Folder {
    const files = inLocations(this.path, this.files, project.configured?.locations);
    return new Folder(this.path, files, { project, recorded, source: this });
  }

  absolute(file: string): string {
    return join(this.path, file);
  }

  has(file: string): boolean {
    return this.fileSet.has(file);
  }

  bytes(file: string): Buffer {
    if (this.reader?.source) return this.reader.source.bytes(file);
    const bytes = this.contents.get(file) ?? readBytes(this.absolute(file), MAX_MODEL_MB, "model");
    if (!bytes) {
      throw new UserError("model", `Cannot read ${this.absolute(file)}: there is no such file.`, {
        cure: "Restore the file.",
      });
    }
    this.contents.set(file, bytes);
    return bytes;
  }

  /** With its byte-order mark and its line ends, which tools count in a checksum. */
  text(file: string): string {
    const bytes = this.bytes(file);
    const mark = bytes.subarray(0, UTF8_MARK.length).equals(UTF8_MARK) ? "\uFEFF" : "";
    return mark + textOf(bytes, this.absolute(file));
  }

  /** The files whose path matches `pattern`, which has the groups `name` and `version`. In order of name. */
  matching(pattern: RegExp): MigrationFile[] {
    return this.files
      .flatMap((path) => {
        const { name, version = "" } = pattern.exec(path)?.groups ?? {};
        return name === undefined ? [] : [{ name, version, path }];
      })
      .sort((a, b) => compareText(a.path, b.path));
  }

  /** The folders of seeds beside this one. */
  seedFolders(): Folder[] {
    const paths = ["seeds", "seed"].map((name) => join(dirname(this.path), name));
    return paths.filter((path) => path !== this.path && isFolder(path)).map((path) => new Folder(path));
  }

  /** Whether a manifest of the package around the folder has `pattern` in it. */
  isInPackage(manifest: string, pattern: RegExp): boolean {
    return this.capturedInPackage(manifest, pattern).length > 0;
  }

  /** The first group of each match in such manifests, the nearest first. */
  capturedInPackage(manifest: string, pattern: RegExp): string[] {
    return upwardsFrom(dirname(this.path))
      .slice(0, 4)
      .flatMap((folder) => captured(join(folder, manifest), pattern));
  }

  /** Whether one of the first SQL files holds a tool's marker. */
  isMarked(marker: RegExp): boolean {
    const sample = this.files.filter((file) => /^[^/]+\.sql$/.test(file)).slice(0, FILES_SAMPLED);
    return sample.some((file) => marker.test(roughTextOf(this.bytes(file))));
  }
}

/** By code unit, as Go, Rust and Java sort names. */
export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

function inLocations(root: string, files: readonly string[], locations?: readonly string[]): readonly string[] {
  return locations ? files.filter((file) => locations.some((each) => isInside(each, join(root, file)))) : files;
}

/** With `locations`, it enters only the folders that lead to one or lie in one. */
function filesBelow(root: string, locations?: readonly string[]): string[] {
  const files: string[] = [];
  let count = 0;
  const isWanted = (folder: string): boolean =>
    locations?.some((each) => isInside(each, folder) || isInside(folder, each)) ?? true;
  const visit = (prefix: string, parents: readonly string[]): void => {
    const folder = join(root, prefix);
    if (parents.length > MAX_FOLDER_DEPTH) throw tooDeep(folder);
    const entries = entriesIn(folder);
    count += entries.length;
    if (count > MAX_ENTRIES) throw tooMany(folder);
    for (const entry of entries) {
      const path = join(folder, entry.name);
      const isLink = entry.isSymbolicLink() && leadsToFolder(path);
      if (!entry.isDirectory() && !isLink) files.push(prefix + entry.name);
      else if (isWanted(path) && !(isLink && leadsBack(path, [...parents, folder])))
        visit(`${prefix}${entry.name}/`, [...parents, folder]);
    }
  };
  visit("", []);
  return files.sort();
}

function leadsBack(link: string, parents: readonly string[]): boolean {
  const target = realpathSync(link);
  return parents.some((parent) => isInside(target, realpathSync(parent)));
}

function tooMany(folder: string): UserError {
  return new UserError("model", `With ${folder}, the migrations have more than ${MAX_ENTRIES} files.`, {
    cure: "Move it out of the folder of migrations.",
  });
}

/** A link that leads to itself counts as a file, and is refused if it is ever read. */
function leadsToFolder(link: string): boolean {
  try {
    return isFolder(link);
  } catch (error) {
    if (codeOf(error) === "ELOOP") return false;
    throw unreadable(link, error);
  }
}

function entriesIn(folder: string): Dirent[] {
  try {
    const entries = readdirSync(folder, { withFileTypes: true });
    return entries.filter(({ name }) => !name.startsWith(".") && name !== "node_modules");
  } catch (error) {
    throw unreadable(folder, error);
  }
}

function unreadable(folder: string, cause: unknown): unknown {
  if (codeOf(cause) === undefined) return cause;
  const cure = `Check the path of the migrations, in lockstep.json${inTerminal(" or --model")}.`;
  return new UserError("no-model", `Cannot read the migrations in ${folder}: ${messageOf(cause)}`, { cure, cause });
}
