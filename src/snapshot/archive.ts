// An exported snapshot is one file:
//
//   lockstep snapshot 1\n   and then, compressed with Brotli:
//   SHA-256 LENGTH\n        of the manifest
//   the manifest            JSON, with the schema as SQL, and the SHA-256 and length of each file of rows
//   those files             in the manifest's order, each once
import { createHash, randomUUID } from "node:crypto";
import { createReadStream, createWriteStream, renameSync, rmSync, writeFileSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { constants, createBrotliCompress, createBrotliDecompress } from "node:zlib";
import * as v from "valibot";
import { codeOf, UserError } from "../errors";
import { notePassed } from "../garbage";
import { hasStandIn } from "../secrets";
import { FILE_MODE } from "../store/disk";
import type { Files } from "../store/files";
import { Name, rowFilesOf, Shared, type Contents, type Rows, type Snapshot } from "./format";
import { screened, sqlOf } from "./schema";
import { mayBeShared } from "./settings";

const VERSION = 1;
const START = `lockstep snapshot ${VERSION}\n`;
/** The hash, a space, the length and a line break. */
const LENGTH_DIGITS = 10;
const PREFACE_BYTES = 64 + 1 + LENGTH_DIGITS + 1;
const MOST_MANIFEST_BYTES = 64 * 1024 * 1024;
const MOST_GIGABYTES = 50;

const Manifest = v.object({ ...Shared.entries, name: v.nullable(Name), branch: v.nullable(Name), sql: v.string() });
type Manifest = v.InferOutput<typeof Manifest>;

export interface Imported extends Pick<Manifest, "name" | "branch"> {
  readonly contents: Contents;
}

const hashOf = (bytes: Buffer): string => createHash("sha256").update(bytes).digest("hex");
const eachFileOnce = (shared: Shared): Rows[] => [
  ...new Map(rowFilesOf(shared).map((rows) => [rows.file, rows])).values(),
];

/** Journals hold what migrations wiped, so only the migrations' names go along. */
function withoutJournals({ ran }: Shared): Shared["ran"] {
  return ran && { ...ran, applied: ran.applied.map(({ name, row, digest }) => ({ name, row, digest })) };
}

export async function writeArchive({ header, contents, files }: Snapshot, path: string): Promise<void> {
  if ("objects" in contents.schema && hasStandIn(files.getText(contents.schema.objects))) {
    throw new UserError("usage", "The snapshot's schema has a secret from a placeholder, so it is not exported.", {
      cure: "Take the secret out of the definition that has it, and save another snapshot.",
    });
  }
  if (rowFilesOf(contents).some(({ hasSecrets }) => hasSecrets)) {
    throw new UserError("usage", "The snapshot's rows have a secret from a placeholder, so it is not exported.", {
      cure: "Restore it, and save another.",
    });
  }
  const manifest: Manifest = {
    ...v.parse(Shared, contents),
    settings: contents.settings.filter(mayBeShared),
    ran: withoutJournals(contents),
    name: header.name,
    branch: v.is(Name, header.branch) ? header.branch : null,
    sql: sqlOf(contents.schema, files),
  };
  const json = Buffer.from(JSON.stringify(manifest));
  async function* content(): AsyncGenerator<Buffer> {
    yield Buffer.from(`${hashOf(json)} ${String(json.length).padStart(LENGTH_DIGITS, "0")}\n`);
    yield json;
    for (const { file } of eachFileOnce(manifest)) yield* files.getStream(file);
  }
  const partial = `${path}.${randomUUID()}.partial`;
  try {
    writeFileSync(partial, START, { mode: FILE_MODE });
    const compressor = createBrotliCompress({ params: { [constants.BROTLI_PARAM_QUALITY]: 2 } });
    await pipeline(content, compressor, createWriteStream(partial, { flags: "a" }));
    renameSync(partial, path);
  } catch (cause) {
    throw fileProblem("write", path, cause);
  } finally {
    rmSync(partial, { force: true });
  }
}

/** Puts the rows among the drafts of `files`. Nothing in the file is trusted. */
export async function readArchive(path: string, files: Files, root: string): Promise<Imported> {
  const damaged = (why: string): UserError =>
    new UserError("usage", `${path} cannot be imported: ${why}. Nothing was changed.`, {
      cure: "Ask for a new export.",
    });
  const file = createReadStream(path);
  try {
    const outer = new Reader(file);
    const start = (await outer.all(START.length)).toString("latin1");
    if (start !== START)
      throw damaged(
        start.startsWith("lockstep snapshot ") ? "a newer Lockstep has written it" : "it is no exported snapshot",
      );
    const content = createBrotliDecompress();
    pipeline(outer.take(Infinity), content).catch((error: Error) => content.destroy(error));
    const reader = new Reader(content);

    const [hash, length] = (await reader.all(PREFACE_BYTES)).toString("latin1").split(" ");
    if (!(Number(length) <= MOST_MANIFEST_BYTES)) throw damaged("it is damaged, or its schema is too large");
    const json = await reader.all(Number(length));
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), Manifest), json.toString());
    if (hashOf(json) !== hash || !parsed.success) throw damaged("it is damaged");
    const { name, branch, sql, ...shared } = parsed.output;
    const all = eachFileOnce(shared);
    // A stand-in would have this machine's secret put in its place.
    if (rowFilesOf(shared).some(({ hasSecrets }) => hasSecrets)) throw damaged("it is damaged");
    if (all.reduce((sum, { bytes }) => sum + bytes, 0) > MOST_GIGABYTES * 1024 ** 3)
      throw damaged(`it has more than ${MOST_GIGABYTES} GB of rows`);
    await screened(sql, root);
    for (const { file: expected, bytes } of all)
      if ((await files.putStream(reader.take(bytes))) !== expected) throw damaged("it is damaged");
    if ((await reader.all(1)).length > 0) throw damaged("it is damaged");
    return {
      name,
      branch,
      contents: { version: 1, ...shared, ran: withoutJournals(shared), schema: { sql: files.putText(sql) } },
    };
  } catch (cause) {
    // Those are the codes of zlib and of Brotli.
    if (/^(Z_|ERR__?(BROTLI|ERROR)_)/.test(codeOf(cause) ?? "")) throw damaged("it is damaged, or not whole");
    throw fileProblem("read", path, cause);
  } finally {
    file.destroy();
  }
}

function fileProblem(verb: string, path: string, cause: unknown): unknown {
  if (!(cause instanceof Error && "syscall" in cause)) return cause;
  const cure = "Check the path and its permissions, and that the disk has room.";
  return new UserError("permission", `Cannot ${verb} ${path}: ${codeOf(cause)}.`, { cure, cause });
}

/** Takes a stream apart by lengths. */
class Reader {
  private readonly pieces: AsyncIterator<Buffer>;
  private held: Buffer = Buffer.alloc(0);

  constructor(stream: AsyncIterable<Buffer>) {
    this.pieces = stream[Symbol.asyncIterator]();
  }

  /** Fewer where the stream ends. */
  async *take(bytes: number): AsyncGenerator<Buffer> {
    for (let rest = bytes; rest > 0;) {
      if (this.held.length === 0) {
        const next = await this.pieces.next();
        if (next.done) return;
        this.held = next.value;
        notePassed(this.held.length);
      }
      const piece = this.held.subarray(0, Math.min(rest, this.held.length));
      this.held = this.held.subarray(piece.length);
      rest -= piece.length;
      yield piece;
    }
  }

  async all(bytes: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for await (const piece of this.take(bytes)) pieces.push(piece);
    return Buffer.concat(pieces);
  }
}
