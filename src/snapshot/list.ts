// The list of snapshots, and how many of them stay.
import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { inTerminal } from "../audience";
import { UserError } from "../errors";
import { readText, writeText } from "../files";
import { findRepository } from "../git/repository";
import { digest } from "../model/cache";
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
import { folderOfDatabase, headerFile, snapshotsFolder } from "./folder";
import { limitsOf } from "./limits";
import { forgetSighting } from "./sighting";
import { isExpendable, surplusAmong } from "./surplus";
import { CONTENTS, HEADER, Name, rowFilesOf, type Contents, type Header, type Snapshot } from "./format";

const SHORTEST_ID = 4;
const CURE = "Put it back from a backup, or drop the snapshot.";

export const theList = (): string => inTerminal('"lockstep snapshot list"', "the list of snapshots");

export type Label = Pick<Header, "name" | "kind" | "branch" | "taken">;

interface Adding {
  /** One that was there under its name goes. */
  readonly replaces?: boolean;
  /** The id of one with the same rows. If that is automatic and of the same stage, this one takes its id and its place. */
  readonly repeats?: string;
}

/** The snapshots, as one project sees them. */
export class Snapshots {
  /** Those of its own database. */
  readonly files: Files;
  private readonly owner: Pick<Header, "project" | "database">;

  constructor(private readonly project: Pick<Project, "root" | "database" | "snapshots">) {
    const { root } = project;
    const repository = findRepository(root);
    this.owner = {
      project: repository ? join(realPath(repository.commonDir), portablePath(repository.top, root)) : realPath(root),
      database: identityOfDatabase(project),
    };
    this.files = new Files(folderOfDatabase(root, this.owner.database), CURE, CURE);
  }

  /** Newest first. */
  list(): Header[] {
    const top = snapshotsFolder(this.project.root);
    const all = namesIn(top).flatMap((name) => headersIn(join(top, name)));
    return all.filter((header) => header.project === this.owner.project || this.isOfDatabase(header)).sort(newestFirst);
  }

  /** Newest first. */
  ofDatabase(): Header[] {
    return headersIn(this.files.logFolder).sort(newestFirst);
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
    const files = this.filesOf(header);
    return { header, files, contents: parseStored(revealedJson(files.getText(header.contents)), CONTENTS, CURE) };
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

  /** Lists a snapshot whose files are drafts or stored already. */
  async add(label: Label, contents: Contents, { replaces = false, repeats }: Adding = {}): Promise<Header> {
    const { files } = this;
    const stored = files.putText(concealedJson(contents));
    const header: Header = {
      version: 1,
      id: randomBytes(6).toString("hex"),
      at: new Date().toISOString(),
      ...label,
      ...this.owner,
      stage: digest(contents.schema, contents.ran?.applied.map((each) => each.digest ?? each.name).sort()),
      rows: contents.tables.reduce((sum, table) => sum + (table.stored?.rows ?? 0), 0),
      leftOut: contents.leftOut,
      contents: stored,
      files: [...new Set([stored, ...filesIn(contents)])],
    };
    await files.flush(header.files);
    const namesakes = await withLock(files.logFolder, () => {
      this.requireFree(label.name, { replaces });
      const named = label.name === null ? [] : this.list().filter(({ name }) => name === label.name);
      files.publish(header.files);
      const present = new Set(namesIn(files.folder));
      if (!header.files.every((hash) => present.has(hash))) {
        const message = "A snapshot that shares rows with this one was dropped meanwhile. Nothing was changed.";
        throw new UserError("stale", message, { cure: "Try again." });
      }
      const earlier = this.ofDatabase();
      const twin = earlier.find(({ id }) => id === repeats);
      if (twin?.kind === "automatic" && twin.stage === header.stage && !twin.precedesReset) header.id = twin.id;
      this.write(header);
      const all = [header, ...earlier.filter(({ id }) => id !== header.id)].sort(newestFirst);
      remove(files, surplusAmong(all, files, limitsOf(this.project).total), all);
      return named;
    });
    await this.drop(namesakes);
    return header;
  }

  /** From then on it is never deleted by itself. */
  markAsBeforeReset(id: string): Promise<void> {
    return withLock(this.files.logFolder, () => {
      const header = this.ofDatabase().find((each) => each.id === id);
      if (header) this.write({ ...header, precedesReset: true });
    });
  }

  async drop(headers: readonly Header[]): Promise<void> {
    for (const own of byDatabase(headers)) {
      const files = this.filesOf(own[0]);
      await withLock(files.logFolder, () => remove(files, own, headersIn(files.logFolder)));
    }
  }

  /** For a database that was dropped for good. What the user has saved or imported stays, as does the last before a reset. */
  async dropWithDatabase(): Promise<void> {
    forgetSighting(this.project);
    await this.drop(this.ofDatabase().filter((header) => header.kind === "replaced" || isExpendable(header)));
  }

  /** On disk, with each file counted once. */
  sizeOf(headers: readonly Header[]): number {
    const sizes = byDatabase(headers).flatMap((own) => {
      const files = this.filesOf(own[0]);
      return [...new Set(own.flatMap((header) => header.files))].map((hash) => files.sizeOf(hash));
    });
    return sizes.reduce((sum, size) => sum + size, 0);
  }

  private filesOf(header: Header): Files {
    if (this.isOfDatabase(header)) return this.files;
    return new Files(folderOfDatabase(this.project.root, header.database), CURE, CURE);
  }

  private write(header: Header): void {
    const file = headerFile(this.files.logFolder, header.id);
    makeFolder(dirname(file));
    writeText(file, JSON.stringify(header), FILE_MODE);
    flushFolder(dirname(file));
  }
}

const newestFirst = (a: Header, b: Header): number => b.at.localeCompare(a.at);

function byDatabase(headers: readonly Header[]): [Header, ...Header[]][] {
  const groups = new Map<string, [Header, ...Header[]]>();
  for (const header of headers) groups.set(header.database, [header, ...(groups.get(header.database) ?? [])]);
  return [...groups.values()];
}

function headersIn(folder: string): Header[] {
  return namesIn(join(folder, "list")).flatMap((name) => {
    const file = join(folder, "list", name);
    const text = name.endsWith(".json") ? readText(file, { isLarge: true }) : undefined;
    return text === undefined ? [] : parseStored(text, HEADER, `Delete ${file}.`);
  });
}

/** Call it under the lock. The files that no snapshot has go too. */
function remove(files: Files, headers: readonly Header[], all: readonly Header[]): void {
  for (const file of headers.map(({ id }) => headerFile(files.logFolder, id)))
    onDisk(file, () => rmSync(file, { force: true }));
  const staying = all.filter(({ id }) => !headers.some((gone) => gone.id === id));
  sweep(files, new Set(staying.flatMap((header) => header.files)));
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
