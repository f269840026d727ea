import { createHash } from "node:crypto";
import { messageOf, UserError } from "../../errors";
import { compareText, type Folder } from "../../model/migrations/folder";
import type { Sections } from "../../model/migrations/sections";
import type { HistoryFormat, SqlTool } from "../../model/migrations/tool";
import type { Row } from "../../model/migrations/row";
import { nextVersion } from "../../model/migrations/versions";

const JOURNAL = "meta/_journal.json";

interface Journal {
  readonly version?: string;
  readonly entries: readonly { readonly tag: string; readonly when: number }[];
}

const BREAKPOINT = "--> statement-breakpoint";

const secondOf = ({ created_at }: Row): string | undefined => created_at?.slice(0, -3);

/**
 * Version 0 records the milliseconds of the journal, and version 1 the name and second of the folder. A row with no name
 * is matched as version 1 does when it upgrades the table. A row with another name must have the same time and text.
 */
function identify(row: Row, migrations: readonly Row[]): Row | undefined {
  const ofSecond = migrations.filter((each) => secondOf(each) === secondOf(row));
  const same = ofSecond.find(({ hash }) => hash === row.hash);
  if (same || row.name) return same;
  return ofSecond.length > 0
    ? ofSecond.length === 1
      ? ofSecond[0]
      : undefined
    : migrations.find(({ hash }) => hash === row.hash);
}

/** Drizzle sends what lies between two breakpoints on its own, so no semicolon is needed there. */
function sections(text: string): Sections {
  const ended = (part: string): string => (part.includes("--", part.lastIndexOf("\n") + 1) ? `${part}\n` : part);
  const parts = text.split(BREAKPOINT);
  return { up: parts.map((part, at) => (at < parts.length - 1 ? `${ended(part)};` : part)).join("") };
}

const history: HistoryFormat = {
  schema: "drizzle",
  table: "__drizzle_migrations",
  columns: "id serial PRIMARY KEY, hash text NOT NULL, created_at bigint",
  isAtomic: true,
  key: ["created_at"],
  checksum: ["hash"],
  rowId: "id",
  identify: (row, migrations) => migrations.find((each) => secondOf(each) === secondOf(row) && each.hash === row.hash),
};

const generator: SqlTool["generator"] = {
  command: "drizzle-kit generate",
  isUsed: (folder) =>
    folder.files.some((file) => file.endsWith("snapshot.json") && /"(tables|ddl)"/.test(folder.text(file))),
};

const hashOf = (folder: Folder, path: string): string => createHash("sha256").update(folder.text(path)).digest("hex");

/** Up to version 0.45: the journal gives the order, and a file that it does not list does not count. */
export const journal: SqlTool = {
  name: "drizzle-migrations",
  label: "Drizzle",
  history,
  generator,
  sections,
  recognises: (folder) => folder.has(JOURNAL),
  list: (folder) =>
    readJournal(folder).entries.map(({ tag, when }) => ({ name: tag, version: String(when), path: `${tag}.sql` })),
  entry: ({ version, path }, folder) => ({ row: { created_at: version, hash: hashOf(folder, path) } }),
  draft: ({ title, up, now }, folder) => {
    const written = readJournal(folder);
    const idx = Math.max(-1, ...written.entries.map(({ tag }, index) => parseInt(tag) || index)) + 1;
    const tag = `${String(idx).padStart(4, "0")}_${title}`;
    // Drizzle runs only what is newer than the newest row of its history.
    const when = Math.max(now.getTime(), ...written.entries.map((entry) => entry.when + 1));
    const entries = [...written.entries, { idx, version: written.version, when, tag, breakpoints: true }];
    return { [`${tag}.sql`]: up, [JOURNAL]: JSON.stringify({ ...written, entries }, null, 2) };
  },
};

/** From version 1: a folder for each migration, and no journal. */
export const folders: SqlTool = {
  name: "drizzle-v1-migrations",
  label: "Drizzle",
  history: {
    ...history,
    columns: `${history.columns}, name text, applied_at timestamptz DEFAULT now()`,
    key: ["name"],
    identify,
  },
  generator,
  sections,
  recognises: (folder) => folder.files.some((file) => /^\d{14}[^/]*\/snapshot\.json$/.test(file)),
  list: (folder) =>
    folder
      .matching(/^(?<name>(?<version>\d{14})?[^/]*)\/migration\.sql$/)
      .sort((a, b) => compareText(a.version, b.version) || a.name.localeCompare(b.name)),
  entry: ({ name, version, path }, folder) => {
    if (!version) {
      throw new UserError("model", `Drizzle cannot record ${name}, as its name does not begin with a time.`, {
        cure: "Begin it with the 14 digits of YYYYMMDDHHMMSS.",
        location: { file: folder.absolute(path), line: 1 },
      });
    }
    const part = (start: number, length = 2): number => Number(version.slice(start, start + length));
    const millis = Date.UTC(part(0, 4), part(4) - 1, part(6), part(8), part(10), part(12));
    return { row: { created_at: String(millis), hash: hashOf(folder, path), name } };
  },
  draft: (draft) => ({ [`${nextVersion(draft)}_${draft.title}/migration.sql`]: draft.up }),
};

function readJournal(folder: Folder): Journal {
  const text = folder.text(JOURNAL).replace(/^\uFEFF/, "");
  const problem = (reason: string, line = 1): UserError =>
    new UserError("model", `Drizzle's journal ${reason}`, {
      cure: `Correct ${JOURNAL}, or restore it from git.`,
      location: { file: folder.absolute(JOURNAL), line },
    });
  const conflict = text.split("\n").findIndex((line) => line.startsWith("<<<<<<<"));
  if (conflict >= 0) throw problem("has merge conflict markers.", conflict + 1);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw problem(`is not JSON: ${messageOf(error)}`);
  }
  if (!isJournal(value)) throw problem('needs "entries", each with a number "when" and a file name as its "tag".');
  return value;
}

function isJournal(value: unknown): value is Journal {
  if (typeof value !== "object" || value === null || !("entries" in value) || !Array.isArray(value.entries))
    return false;
  return value.entries.every(
    (entry?: { tag?: unknown; when?: unknown }) =>
      typeof entry?.tag === "string" && !/[/\\]/.test(entry.tag) && typeof entry.when === "number",
  );
}
