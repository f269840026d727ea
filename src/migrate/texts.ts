// The texts of migrations: from the branch's folder, from git, or from what Lockstep has kept.
import { UserError } from "../errors";
import { stepsOf, type Step } from "../model/load/steps";
import type { MadeIds, MigrationFacts, Summary } from "../model/migrations/facts";
import type { Folder, MigrationFile } from "../model/migrations/folder";
import { recallMadeIds } from "../model/migrations/made";
import { digestOfSql, summaryOf } from "../model/migrations/summary";
import { between, liveScriptOf, readSections } from "../model/migrations/read";
import type { SqlTool } from "../model/migrations/tool";
import { parseLiveScript } from "../model/sql/script";
import type { Script, SqlText, Statement } from "../model/sql/statement";
import type { Project } from "../protocol/project";
import { hasStandIn } from "../secrets";
import type { Text } from "./record";

export function textIn(tool: SqlTool, folder: Folder, migration: MigrationFile, project: Project): Text {
  return { ...readSections(tool, folder, migration, project), file: folder.absolute(migration.path) };
}

export class Texts {
  private readonly files: ReadonlyMap<string, MigrationFile>;
  private readonly parsed = new Map<string, Promise<Script>>();
  private readonly checked = new Map<string, Text>();
  private made: ReadonlyMap<string, MadeIds> | undefined;

  constructor(
    readonly project: Project,
    /** Absent where the migrations are recordings. */
    private readonly tool?: SqlTool,
    private readonly folder?: Folder,
  ) {
    this.files = new Map((folder && tool?.list(folder))?.map((file) => [file.name, file]));
  }

  ofBranch({ name, file, digest, recording }: MigrationFacts): Text {
    if (recording) return { up: recording.sql, file };
    const known = this.checked.get(name + digest);
    if (known) return known;
    const listed = this.files.get(name);
    const text = listed && this.tool && this.folder && textIn(this.tool, this.folder, listed, this.project);
    if (!text || digestOfSql(text.up) !== digest) {
      const cure = "Review them again.";
      throw new UserError("stale", "The migrations have changed since they were compared.", { cure });
    }
    this.checked.set(name + digest, text);
    return text;
  }

  downSectionOf({ name }: MigrationFacts): string | undefined {
    const listed = this.files.get(name);
    return listed && this.tool && this.folder && textIn(this.tool, this.folder, listed, this.project).down;
  }

  /** What is to run for a migration, with what its tool runs around it. */
  async stepsOf(text: Text): Promise<Step[]> {
    const { tool, folder, project } = this;
    if (hasStandIn(text.up)) throw lacksSecret(text.file);
    const listed = tool?.around && [...this.files.values()].find(({ path }) => folder?.absolute(path) === text.file);
    const {
      checks = [],
      before = [],
      after = [],
      obstacle,
    } = (listed && folder && tool.around?.(listed, folder, project)) || {};
    const reason = await obstacle?.();
    if (reason) throw reason.refusal("cannot-apply");
    const parse = (sql: SqlText): Promise<Script> => parseLiveScript(sql, project.root);
    return stepsOf((await between([...checks, ...before], await this.scriptOf(text), after, parse)).statements);
  }

  /** The migration's own statements, to be read and not run. */
  async statementsOf(text: Text): Promise<Statement[]> {
    return stepsOf((await this.scriptOf(text)).statements).map(({ statement }) => statement);
  }

  private scriptOf({ up, file }: Text): Promise<Script> {
    const read = async (): Promise<Script> => {
      const script = await liveScriptOf(up, file, this.project.root, this.tool?.platform);
      if (this.tool) return script;
      // A recording's lines are not those of its file.
      return { ...script, statements: script.statements.map((statement) => ({ ...statement, line: 1, column: 1 })) };
    };
    const script = this.parsed.get(file + up) ?? read();
    this.parsed.set(file + up, script);
    return script;
  }

  /** Undefined for a text that cannot be read. Another branch's file is no reason to stop. */
  async summaryOf(text: Text, digest?: string): Promise<Summary | undefined> {
    try {
      const statements = await this.statementsOf(text);
      const summary = summaryOf(digest ?? digestOfSql(text.up), statements, this.tool?.history?.table);
      const made = (this.made ??= recallMadeIds(this.project.root)).get(summary.digest);
      return { ...summary, made, ...(this.tool?.isCheckpoint?.(text.up) && { isCheckpoint: true }) };
    } catch (error) {
      if (error instanceof UserError && error.problem.code === "model") return undefined;
      throw error;
    }
  }

  /** Only a down section that has data statements is of use. */
  async downOf(text: Text | undefined): Promise<{ summary: Summary; steps: Step[] } | undefined> {
    const down = text?.down === undefined ? undefined : { ...text, up: text.down };
    const summary = down && (await this.summaryOf(down));
    if (!down || !summary || summary.data.length === 0) return undefined;
    if (hasStandIn(down.up)) throw lacksSecret(down.file);
    return { summary, steps: stepsOf((await this.scriptOf(down)).statements) };
  }
}

/** Lockstep stores no secret, so what it has stored of `what` is of use only while the secret is the same. */
export function lacksSecret(what: string): UserError {
  const message = `${what} has a secret from a placeholder, which has changed or is not set here. Nothing was changed.`;
  return new UserError("cannot-apply", message, {
    cure: "Give the placeholder the value that it had, or check out the branch that you want and sync to it.",
  });
}
