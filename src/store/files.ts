// Immutable, compressed files, each named by the SHA-256 of its content. A new one is a draft, which only this object
// sees. It joins the others when an operation that needs it is appended, so what is rolled back leaves nothing behind.
import { createHash, randomUUID } from "node:crypto";
import {
  copyFileSync,
  createReadStream,
  createWriteStream,
  existsSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import {
  brotliCompressSync,
  brotliDecompressSync,
  constants,
  createBrotliCompress,
  createBrotliDecompress,
} from "node:zlib";
import { codeOf, UserError } from "../errors";
import { notePassed } from "../garbage";
import { diskProblem, FILE_MODE, flushFile, flushFolder, makeFolder, onDisk } from "./disk";
import { parseStored, type Format } from "./format";
import { ownName } from "./lock";

const PIECE_BYTES = 128 * 1024;
/** Most files are no larger, and for those the streams would cost more than the work. */
export const SMALL_BYTES = 1024 * 1024;
/** At its lowest quality Brotli keeps up with COPY, and gzip does not. */
const FAST = {
  chunkSize: PIECE_BYTES,
  // That quality looks no further back, and a wider window would only cost the reader memory.
  params: { [constants.BROTLI_PARAM_QUALITY]: 0, [constants.BROTLI_PARAM_LGWIN]: 18 },
  // The next rows are read while these are compressed. More of them would wait so long that V8 took them for lasting.
  highWaterMark: 2 * PIECE_BYTES,
};
/** A disk takes little longer for several flushes at once than for one. */
const FLUSHES_AT_ONCE = 16;

const ROWS_CURE = "Put it back from a backup. To go on without its rows, discard their item from the shelf.";

/** A file of the store is missing or damaged. */
export class UnreadableFile extends UserError {}

export class Files {
  readonly folder: string;
  private readonly drafts: string;
  /** The paths that have been read to their end, and were whole. */
  private readonly intact = new Set<string>();

  constructor(
    readonly logFolder: string,
    /** What to do about a file of rows that cannot be read. */
    private readonly rowsCure = ROWS_CURE,
    /** What to do about any other. */
    readonly cure = `Put it back from a backup. To go on without the shelf and the log of this database, rename ${logFolder}.`,
  ) {
    this.folder = join(logFolder, "files");
    this.drafts = join(logFolder, "drafts", ownName());
  }

  has(hash: string): boolean {
    return existsSync(this.pathOf(hash));
  }

  /** On disk. 0 for one that is not there. */
  sizeOf(hash: string): number {
    return statSync(this.pathOf(hash), { throwIfNoEntry: false })?.size ?? 0;
  }

  putText(text: string | Buffer): string {
    const hash = createHash("sha256").update(text).digest("hex");
    const draft = join(this.drafts, hash);
    if (existsSync(draft)) return hash;
    const partial = this.newPartial();
    onDisk(this.logFolder, () => {
      writeFileSync(partial, brotliCompressSync(text, FAST), { mode: FILE_MODE });
      renameSync(partial, draft);
    });
    return hash;
  }

  async putStream(source: AsyncIterable<Buffer>): Promise<string> {
    const rest = source[Symbol.asyncIterator]();
    const start: Buffer[] = [];
    for (let bytes = 0; bytes <= SMALL_BYTES;) {
      const piece = await rest.next();
      if (piece.done) return this.putText(Buffer.concat(start));
      start.push(piece.value);
      bytes += piece.value.length;
    }
    async function* all(): AsyncGenerator<Buffer> {
      yield* start.splice(0);
      yield* { [Symbol.asyncIterator]: () => rest };
    }
    const digest = createHash("sha256");
    async function* hashed(): AsyncGenerator<Buffer> {
      for await (const piece of all()) {
        digest.update(piece);
        yield piece;
      }
    }
    try {
      const partial = this.newPartial();
      await pipeline(hashed, createBrotliCompress(FAST), createWriteStream(partial, { mode: FILE_MODE }));
      const hash = digest.digest("hex");
      renameSync(partial, join(this.drafts, hash));
      return hash;
    } catch (cause) {
      await rest.return?.();
      throw diskProblem(this.logFolder, cause);
    }
  }

  /** Makes a draft of another folder's file. */
  copyFrom(other: Files, hash: string): void {
    const partial = this.newPartial();
    onDisk(this.logFolder, () => {
      copyFileSync(other.pathOf(hash), partial);
      renameSync(partial, join(this.drafts, hash));
    });
  }

  getText(hash: string): string {
    return this.readWhole(hash, this.cure).toString();
  }

  /** For a file of rows that has no more than `SMALL_BYTES`. */
  getSmall(hash: string): Buffer {
    return this.readWhole(hash, this.rowsCure, SMALL_BYTES);
  }

  getJson<T>(hash: string, format: Format<T>): T {
    return parseStored(this.getText(hash), format, this.cure);
  }

  /** It is read twice, so that no piece of a damaged file has any effect. */
  async *getStream(hash: string): AsyncGenerator<Buffer> {
    if (!this.intact.has(this.pathOf(hash))) for await (const piece of this.readOnce(hash)) notePassed(piece.length);
    yield* this.piecesOf(hash);
  }

  /** It throws at the end of a damaged file, so it is only for work that is then rolled back. */
  async *readOnce(hash: string): AsyncGenerator<Buffer> {
    const digest = createHash("sha256");
    for await (const piece of this.piecesOf(hash)) {
      digest.update(piece);
      yield piece;
    }
    if (digest.digest("hex") !== hash) throw this.unreadable(hash, this.rowsCure);
    this.intact.add(this.pathOf(hash));
  }

  private readWhole(hash: string, cure: string, maxOutputLength?: number): Buffer {
    const path = this.pathOf(hash);
    let bytes: Buffer;
    try {
      bytes = brotliDecompressSync(readFileSync(path), { maxOutputLength });
    } catch (cause) {
      throw this.unreadable(hash, cure, cause);
    }
    if (createHash("sha256").update(bytes).digest("hex") !== hash) throw this.unreadable(hash, cure);
    this.intact.add(path);
    return bytes;
  }

  private async *piecesOf(hash: string): AsyncGenerator<Buffer> {
    const file = createReadStream(this.pathOf(hash), { highWaterMark: PIECE_BYTES });
    const content = createBrotliDecompress({ chunkSize: PIECE_BYTES });
    file.on("error", (error) => content.destroy(error)).pipe(content);
    try {
      yield* content;
    } catch (cause) {
      throw this.unreadable(hash, this.rowsCure, cause);
    } finally {
      file.destroy();
    }
  }

  /** Writes the drafts among `hashes` through to the disk. It is the slow half of `publish`, and needs no lock. */
  async flush(hashes: Iterable<string>): Promise<void> {
    const paths = this.draftsAmong(hashes).map((hash) => join(this.drafts, hash));
    try {
      while (paths.length > 0) await Promise.all(paths.splice(0, FLUSHES_AT_ONCE).map(flushFile));
    } catch (cause) {
      throw diskProblem(this.logFolder, cause);
    }
  }

  /** A file that is there already is replaced unless it was found whole. That repairs a damaged one. */
  publish(hashes: Iterable<string>): void {
    makeFolder(this.folder);
    for (const hash of this.draftsAmong(hashes)) {
      const path = join(this.folder, hash);
      if (!this.intact.has(path) || !existsSync(path)) onDisk(path, () => renameSync(join(this.drafts, hash), path));
    }
    flushFolder(this.folder);
  }

  deleteDrafts(): void {
    onDisk(this.logFolder, () => rmSync(this.drafts, { recursive: true, force: true }));
  }

  private draftsAmong(hashes: Iterable<string>): string[] {
    return [...new Set(hashes)].filter((hash) => existsSync(join(this.drafts, hash)));
  }

  private pathOf(hash: string): string {
    const draft = join(this.drafts, hash);
    return existsSync(draft) ? draft : join(this.folder, hash);
  }

  private newPartial(): string {
    makeFolder(this.drafts);
    return join(this.drafts, randomUUID());
  }

  private unreadable(hash: string, cure: string, cause?: unknown): unknown {
    const isMissing = codeOf(cause) === "ENOENT";
    const problem = diskProblem(this.pathOf(hash), cause);
    if (!isMissing && problem instanceof UserError) return problem;
    const message = `${this.pathOf(hash)}, a file of Lockstep's store, is ${isMissing ? "missing" : "damaged"}. Nothing was changed.`;
    return new UnreadableFile("shelf", message, { cure, cause });
  }
}
