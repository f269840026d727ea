import { existsSync, realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { UserError } from "../../errors";
import { isInside } from "../../paths";
import { shownPath, workspaceOf } from "../files";
import { MAX_INCLUDE_DEPTH, MAX_INCLUDES, MAX_MODEL_BYTES, tooLarge } from "../limits";
import { CallScreen } from "./calls";
import { refuseConflictMarkers } from "./conflicts";
import { insertForCopy } from "./copy";
import { loadParser, parsed } from "./parse";
import { refusal, screen, screenForLive } from "./screen";
import { split } from "./split";
import { locate, type Script, type SqlText, type Statement } from "./statement";
import { readSqlText } from "./text";
import { bodyOf } from "./tree";

/** psql commands that only change what psql prints or accepts. */
const IDLE_COMMAND = /^(restrict|unrestrict|q?echo|warn|timing|pset|encoding|conninfo|[atxgC]|[dl][a-zA-Z]{0,3}\+?)$/;
const OUTSIDE_COMMAND = /^(!.*|c|connect|copy|cd|o|out|w|write|g|gx|setenv|getenv|e|edit|lo_import|lo_export)$/;

/** Hears of each statement as soon as it is read. Calls are screened only once the whole script is known. */
export type Listener = (statement: Statement) => Promise<void>;

export async function readScript(file: string, root: string, listener?: Listener): Promise<Script> {
  return parseScript({ text: await readSqlText(file), file }, root, listener);
}

/** Splits, parses and screens SQL as psql would be given it. `root` is the project's folder. */
export async function parseScript(sql: SqlText, root: string, listener?: Listener): Promise<Script> {
  await loadParser();
  const reader = new ScriptReader(root, listener);
  await reader.read(sql, []);
  const calls = new CallScreen();
  calls.learn(reader.statements);
  const statements = reader.statements.map((statement) => calls.screen(statement));
  return { statements, notes: reader.notes(), files: [...reader.files] };
}

/** As `parseScript`, for a migration that the user applies. Its statements on roles and on databases' settings stay. */
export async function parseLiveScript(sql: SqlText, root: string): Promise<Script> {
  await loadParser();
  const reader = new ScriptReader(root, undefined, screenForLive);
  await reader.read(sql, []);
  return { statements: reader.statements, notes: reader.notes(), files: [...reader.files] };
}

class ScriptReader {
  readonly statements: Statement[] = [];
  readonly files = new Set<string>();
  private readonly variables = new Map<string, string>();
  private readonly skipped = new Map<string, Statement[]>();
  /** The database that `pg_dump --create` makes and then connects to. The scratch database stands in for it. */
  private createdDatabase: string | undefined;
  private size = 0;
  private includes = 0;

  constructor(
    private readonly root: string,
    private readonly listener: Listener | undefined,
    private readonly screened: typeof screen = screen,
  ) {}

  async read(sql: SqlText, includers: readonly string[]): Promise<void> {
    this.files.add(sql.file);
    this.size += sql.text.length;
    if (this.size > MAX_MODEL_BYTES) throw tooLarge("The model", { file: sql.file, line: 1 });
    refuseConflictMarkers(sql);
    for (const piece of split(sql, this.variables)) {
      if (piece.kind === "sql") await this.add(parsed(piece.statement), piece.rows);
      else if (/^\\q(uit)?$/.test(piece.statement.text)) return;
      else await this.obey(piece.statement, [...includers, sql.file]);
    }
  }

  notes(): string[] {
    return [...this.skipped].map(([subject, statements]) => {
      const places = statements.slice(0, 3).map(({ file, line }) => `${shownPath(this.root, file)}:${line}`);
      const more = statements.length > places.length ? ` and ${statements.length - places.length} more` : "";
      return `Skipped what concerns ${subject}, which belong to the whole server: ${places.join(", ")}${more}.`;
    });
  }

  private skip(statement: Statement, subject: string): void {
    const statements = this.skipped.get(subject) ?? [];
    this.skipped.set(subject, statements);
    statements.push(statement);
  }

  private async add(statement: Statement, rows = ""): Promise<void> {
    this.createdDatabase ??= bodyOf(statement.tree, "CreatedbStmt")?.dbname;
    const screened = this.screened(statement, (skipped, subject) => this.skip(skipped, subject));
    const copy = bodyOf(screened?.tree, "CopyStmt");
    const kept = copy ? copy.is_from && insertForCopy(statement, copy, rows) : screened;
    if (!kept) return;
    this.statements.push(kept);
    await this.listener?.(kept);
  }

  private async obey(command: Statement, includers: readonly string[]): Promise<void> {
    const [, name = "", rest = ""] = /^\\(\S*)\s*(.*)$/s.exec(command.text) ?? [];
    const args = [...rest.matchAll(/'((?:[^']|'')*)'|\S+/g)].map(([bare, quoted]) =>
      bare.startsWith(":") ? (this.variables.get(bare.slice(1)) ?? bare) : (quoted?.replaceAll("''", "'") ?? bare),
    );
    const [first = "", ...others] = args;
    if (/`|(^|\s)\\[!a-z]/.test(rest)) throw refusal(command, "A shell or psql command inside another");
    if (/^(i|ir|include|include_relative)$/.test(name)) {
      const file = this.findInclude(command, first.replace(/;$/, ""), name.endsWith("r") || name.endsWith("relative"));
      refuseRunawayInclude(command, file, includers, ++this.includes);
      await this.read({ text: await readSqlText(file), file }, includers);
    } else if (name === "set") this.variables.set(first, others.join(""));
    else if (name === "unset") this.variables.delete(first);
    else if (/^c(onnect)?$/.test(name) && connectsTo(rest, this.createdDatabase)) this.skip(command, "databases");
    else if (OUTSIDE_COMMAND.test(name) && !(name === "g" && !rest)) {
      throw refusal(command, `The psql command \\${name.startsWith("!") ? "!" : name}`);
    } else if (!IDLE_COMMAND.test(name)) {
      const cure = "Write it as plain SQL or as a DO block.";
      throw new UserError("model", `Lockstep does not run the psql command \\${name}.`, {
        cure,
        location: locate(command),
      });
    }
  }

  /** `\i` counts from wherever psql was started, which a file does not say: try the folders that people start it in. */
  private findInclude(command: Statement, path: string, isRelative: boolean): string {
    const workspace = workspaceOf(this.root, [...this.files][0] ?? command.file);
    const here = dirname(command.file);
    const folders = isRelative ? [here] : [this.root, ...[...this.files].slice(0, 1).map(dirname), here, workspace];
    const candidates = folders.map((folder) => resolve(folder, path.replaceAll("\\", "/")));
    const allowed = candidates.filter((candidate) => isInside(workspace, candidate));
    const found = allowed.find((candidate) => existsSync(candidate));
    if (allowed.length === 0 || (found && !isInside(realpathSync(workspace), realpathSync(found)))) {
      throw new UserError(
        "model",
        `The included file ${path} is outside the workspace, so Lockstep does not read it.`,
        {
          cure: "Move it into the workspace.",
          location: locate(command),
        },
      );
    }
    if (!path || !found) {
      const details = { cure: "Correct the path.", location: locate(command) };
      throw new UserError("model", `The included file ${path} does not exist.`, details);
    }
    // A file that appears in a folder that is tried earlier changes the model too.
    for (const candidate of allowed.slice(0, allowed.indexOf(found))) this.files.add(candidate);
    return found;
  }
}

function connectsTo(argument: string, database: string | undefined): boolean {
  const [, quoted, bare] = /^(?:-reuse-previous=on "dbname='(.*)'"|"?([^\s";]+)"?;?)$/.exec(argument) ?? [];
  return database !== undefined && (quoted ?? bare) === database;
}

function refuseRunawayInclude(command: Statement, file: string, includers: readonly string[], count: number): void {
  const refuse = (message: string, cure: string): never => {
    throw new UserError("model", message, { cure, location: locate(command) });
  };
  if (includers.includes(file)) refuse(`${file} includes itself.`, "Break the circle of includes.");
  if (includers.length > MAX_INCLUDE_DEPTH) {
    refuse(
      `Includes are nested deeper than the limit of ${MAX_INCLUDE_DEPTH}.`,
      "Include the files from fewer levels.",
    );
  }
  if (count > MAX_INCLUDES)
    refuse(`There are more includes than the limit of ${MAX_INCLUDES}.`, "Include each file once.");
}
