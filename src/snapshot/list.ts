// The snapshots lie beside the logs, and not in one, as they are to outlast a database and its server.
//
//   store/snapshots/list/ID.json   a header
//   store/snapshots/files/HASH     contents, schemas and rows, each stored once
import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { findRepository } from "../git/repository";
import { portablePath, realPath } from "../paths";
import { identityOfDatabase } from "../project/guard";
import type { Project } from "../protocol/project";
import { concealedJson, revealedJson } from "../secrets";
import { sweep } from "../store/collect";
import { FILE_MODE, flushFolder, makeFolder, namesIn, onDisk } from "../store/disk";
import { Files } from "../store/files";
import { parseStored } from "../store/format";
import { withLock } from "../store/lock";
import { filesOf } from "../store/state";
import { storeFolder } from "../workspace/home";
import { CONTENTS, HEADER, Name, rowFilesOf, type Contents, type Header, type Snapshot } from "./format";

/** Of what restores have replaced in one database. The newest stays, whatever its size. */
const MOST_REPLACED = 50;
const MOST_REPLACED_BYTES = 2 * 1024 * 1024 * 1024;
const SHORTEST_ID = 4;
const CURE = "Put it back from a backup, or drop the snapshot.";

export const theList = (): string => inTerminal('"lockstep snapshot list"', "the list of snapshots");

export type Label = Pick<Header, "name" | "kind" | "branch" | "life">;

/** The snapshots, as one project sees them. */
export class Snapshots {
  readonly files: Files;
  private readonly listFolder: string;
  private readonly owner: Pick<Header, "project" | "database">;

  constructor(project: Pick<Project, "root" | "database">) {
    const { root } = project;
    const folder = join(storeFolder(root), "snapshots");
    const repository = findRepository(root);
    this.files = new Files(folder, CURE, CURE);
    this.listFolder = join(folder, "list");
    this.owner = {
      project: repository ? join(realPath(repository.commonDir), portablePath(repository.top, root)) : realPath(root),
      database: identityOfDatabase(project),
    };
  }

  /** Newest first. */
  list(): Header[] {
    return this.all().filter((header) => header.project === this.owner.project || this.isOfDatabase(header));
  }

  isOfDatabase({ database }: Header): boolean {
    return database === this.owner.database;
  }

  /** By its name, or the start of its id. */
  find(nameOrId: string): Header {
    const all = this.list();
    const named = all.filter(({ name }) => name === nameOrId);
    const found =
      named.length > 0 ? named : all.filter(({ id }) => nameOrId.length >= SHORTEST_ID && id.startsWith(nameOrId));
    const [header, other] = found;
    if (header && !other) return header;
    const message = other ? `Several snapshots are called ${nameOrId}.` : `There is no snapshot ${nameOrId}.`;
    throw new UserError("usage", message, { cure: `Give a name or an id from ${theList()}.` });
  }

  open(header: Header): Snapshot {
    return { header, contents: parseStored(revealedJson(this.files.getText(header.contents)), CONTENTS, CURE) };
  }

  /** Call it before long work, whose result could not be listed under that name. */
  requireFree(name: string | null, { replaces }: { readonly replaces: boolean }): void {
    if (name === null) return;
    if (!v.is(Name, name))
      throw new UserError("usage", "A snapshot's name has 1 to 100 characters, none of them a control character.");
    if (!replaces && this.list().some((header) => header.name === name)) {
      const cure = `Choose another name${inTerminal(", or pass --replace")}.`;
      throw new UserError("usage", `There is a snapshot called ${name} already.`, { cure });
    }
  }

  /** Lists a snapshot whose files are drafts or stored already. One that was there under its name goes. */
  async add(label: Label, contents: Contents, { replaces = false } = {}): Promise<Header> {
    const { files } = this;
    const stored = files.putText(concealedJson(contents));
    const header: Header = {
      version: 1,
      id: randomBytes(6).toString("hex"),
      at: new Date().toISOString(),
      ...label,
      ...this.owner,
      rows: contents.tables.reduce((sum, table) => sum + (table.stored?.rows ?? 0), 0),
      leftOut: contents.leftOut,
      contents: stored,
      files: [...new Set([stored, ...filesIn(contents)])],
    };
    await files.flush(header.files);
    await withLock(files.logFolder, () => {
      this.requireFree(label.name, { replaces });
      const namesakes = this.list().filter(({ name }) => name !== null && name === label.name);
      files.publish(header.files);
      if (!header.files.every((hash) => files.has(hash))) {
        const message = "A snapshot that shares rows with this one was dropped meanwhile. Nothing was changed.";
        throw new UserError("stale", message, { cure: "Try again." });
      }
      makeFolder(this.listFolder);
      writeText(this.fileOf(header), JSON.stringify(header), FILE_MODE);
      flushFolder(this.listFolder);
      this.remove([...namesakes, ...this.surplus()]);
    });
    return header;
  }

  drop(headers: readonly Header[]): Promise<void> {
    return withLock(this.files.logFolder, () => this.remove(headers));
  }

  /** On disk, with each file counted once. */
  sizeOf(headers: readonly Header[]): number {
    return [...new Set(headers.flatMap(({ files }) => files))].reduce((sum, hash) => sum + this.files.sizeOf(hash), 0);
  }

  private remove(headers: readonly Header[]): void {
    for (const file of headers.map((header) => this.fileOf(header))) onDisk(file, () => rmSync(file, { force: true }));
    sweep(this.files, new Set(this.all().flatMap(({ files }) => files)));
  }

  private surplus(): Header[] {
    const replaced = this.all().filter((header) => header.kind === "replaced" && this.isOfDatabase(header));
    const counted = new Set<string>();
    let bytes = 0;
    return replaced.filter(({ files }, at) => {
      for (const hash of files) if (!counted.has(hash) && counted.add(hash)) bytes += this.files.sizeOf(hash);
      return at >= MOST_REPLACED || (at > 0 && bytes > MOST_REPLACED_BYTES);
    });
  }

  private all(): Header[] {
    const files = namesIn(this.listFolder).flatMap((name) =>
      name.endsWith(".json") ? join(this.listFolder, name) : [],
    );
    const headers = files.flatMap((file) => {
      const text = readText(file, { isLarge: true });
      return text === undefined ? [] : parseStored(text, HEADER, `Delete ${file}.`);
    });
    return headers.sort((a, b) => b.at.localeCompare(a.at));
  }

  private fileOf({ id }: Header): string {
    return join(this.listFolder, `${id}.json`);
  }
}

function filesIn(contents: Contents): string[] {
  const { schema, texts, records } = contents;
  return [
    "sql" in schema ? schema.sql : schema.objects,
    ...(texts === undefined ? [] : [texts]),
    ...rowFilesOf(contents).map(({ file }) => file),
    ...(records ? filesOf(records.state) : []),
  ];
}
