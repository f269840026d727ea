import { basename, dirname } from "node:path";
import type { CommitReader, Tree } from "../../git/commit-reader";
import { Unknown } from "../../unknown";
import { Folder } from "./folder";

/** Drizzle's snapshots are large, and only their names matter. */
export const isReadByTools = (file: string): boolean => !file.endsWith("snapshot.json");

/** A folder as another commit has it. */
export class CommittedFolder extends Folder {
  private constructor(
    path: string,
    private readonly committed: ReadonlyMap<string, Buffer>,
  ) {
    super(path, [...committed.keys()].sort());
  }

  /**
   * A file that is not needed is empty, and one that cannot be read is left out, with the reason in `lacking`. A tree that is
   * one file comes as a folder that holds nothing else.
   */
  static async read(
    reader: CommitReader,
    tree: Tree,
    isNeeded: (file: string) => boolean,
  ): Promise<{ folder: CommittedFolder; lacking: Unknown[] }> {
    const files = await reader.filesIn(tree);
    const contents = await reader.read(files.filter(({ path }) => path === "" || isNeeded(path)));
    const committed = new Map<string, Buffer>();
    for (const { path } of files) {
      const content = contents.get(path) ?? Buffer.alloc(0);
      if (Buffer.isBuffer(content)) committed.set(path || basename(reader.path), content);
    }
    const isFile = tree.parts.some(({ isFolder }) => !isFolder);
    return {
      folder: new CommittedFolder(isFile ? dirname(reader.path) : reader.path, committed),
      lacking: [...contents.values()].filter((content) => content instanceof Unknown),
    };
  }

  override bytes(file: string): Buffer {
    return this.committed.get(file) ?? Buffer.alloc(0);
  }

  /** As `core.autocrlf` or `eol=crlf` would check it out, which is then what a tool sums. */
  withWindowsLineEnds(): Folder {
    // Latin-1 maps each byte to itself.
    const converted = (bytes: Buffer): Buffer =>
      Buffer.from(bytes.toString("latin1").replace(/\r?\n/g, "\r\n"), "latin1");
    return new CommittedFolder(
      this.path,
      new Map([...this.committed].map(([file, bytes]) => [file, converted(bytes)])),
    );
  }
}
