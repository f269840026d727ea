import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, messageOf, UserError } from "../../errors";
import { isInside, upwardsFrom } from "../../paths";
import type { Project } from "../../protocol/project";
import { captured, isFolder } from "../files";
import type { MigrationFile } from "./tool";

const MAX_DEPTH = 4;
const FILES_SAMPLED = 5;

/** The files of a migrations folder. Reads block, which for hundreds of small files is several times faster. */
export class Folder {
  private readonly contents = new Map<string, Buffer>();
  private readonly fileSet: ReadonlySet<string>;

  constructor(
    readonly path: string,
    /** From `path`, with `/`. */
    readonly files: readonly string[] = filesBelow(path),
  ) {
    this.fileSet = new Set(files);
  }

  /** The folder of a project's migrations, without what its tool is not told to read. */
  static of(path: string, { configured }: Project): Folder {
    const isRead = (file: string): boolean =>
      configured?.locations?.some((each) => isInside(each, join(path, file))) ?? true;
    return new Folder(path, filesBelow(path).filter(isRead));
  }

  absolute(file: string): string {
    return join(this.path, file);
  }

  has(file: string): boolean {
    return this.fileSet.has(file);
  }

  bytes(file: string): Buffer {
    const known = this.contents.get(file);
    if (known) return known;
    try {
      const bytes = readFileSync(this.absolute(file));
      this.contents.set(file, bytes);
      return bytes;
    } catch (cause) {
      const cure = "Restore the file, or check its permissions.";
      throw new UserError("model", `Cannot read ${this.absolute(file)}: ${messageOf(cause)}`, { cure, cause });
    }
  }

  text(file: string): string {
    return this.bytes(file).toString("utf8");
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
    return upwardsFrom(dirname(this.path))
      .slice(0, 4)
      .some((folder) => captured(join(folder, manifest), pattern).length > 0);
  }

  /** Whether one of the first SQL files holds a tool's marker. */
  isMarked(marker: RegExp): boolean {
    const sample = this.files.filter((file) => /^[^/]+\.sql$/.test(file)).slice(0, FILES_SAMPLED);
    // Dropping NUL and the BOM lets the marker be seen in UTF-16 too.
    return sample.some((file) => marker.test(this.text(file).replace(/[\0\uFEFF\uFFFD]/g, "")));
  }
}

/** By code unit, as Go, Rust and Java sort names. */
export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

function filesBelow(root: string, prefix = "", depth = 0): string[] {
  try {
    return readdirSync(join(root, prefix), { withFileTypes: true })
      .filter(({ name }) => !name.startsWith(".") && name !== "node_modules")
      .flatMap((entry) => {
        const path = prefix + entry.name;
        if (!entry.isDirectory() && !(entry.isSymbolicLink() && isFolder(join(root, path)))) return [path];
        return depth < MAX_DEPTH ? filesBelow(root, `${path}/`, depth + 1) : [];
      })
      .sort();
  } catch (cause) {
    if (codeOf(cause) === undefined) throw cause;
    const cure = "Check the path of the migrations, in lockstep.json or --model.";
    throw new UserError("no-model", `Cannot read the migrations in ${root}: ${messageOf(cause)}`, { cure, cause });
  }
}
