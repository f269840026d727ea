// The texts of migrations: from the branch's folder, from git, or from what Lockstep has kept.
import { UserError } from "../errors";
import { stepsOf, type Step } from "../model/load/steps";
import type { MigrationFacts, Outline } from "../model/migrations/facts";
import type { Folder } from "../model/migrations/folder";
import { digestOfSql, outlineOf } from "../model/migrations/outline";
import { liveScriptOf, readSections } from "../model/migrations/read";
import type { MigrationFile, SqlTool } from "../model/migrations/tool";
import type { Project } from "../protocol/project";
import type { Text } from "./record";

export function textIn(tool: SqlTool, folder: Folder, migration: MigrationFile, project: Project): Text {
  return { ...readSections(tool, folder, migration, project), file: folder.absolute(migration.path) };
}

export class Texts {
  private readonly files: ReadonlyMap<string, MigrationFile>;
  private readonly parsed = new Map<string, Promise<Step[]>>();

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
    const listed = this.files.get(name);
    const text = listed && this.tool && this.folder && textIn(this.tool, this.folder, listed, this.project);
    if (text && digestOfSql(text.up) === digest) return text;
    throw new UserError("stale", "The migrations have changed since they were compared.", {
      cure: "Review them again.",
    });
  }

  stepsOf({ up, file }: Text): Promise<Step[]> {
    const read = async (): Promise<Step[]> => {
      const { statements } = await liveScriptOf(up, file, this.project.root, this.tool?.platform);
      // A recording's lines are not those of its file.
      return stepsOf(this.tool ? statements : statements.map((statement) => ({ ...statement, line: 1, column: 1 })));
    };
    const steps = this.parsed.get(file + up) ?? read();
    this.parsed.set(file + up, steps);
    return steps;
  }

  /** Undefined for a text that cannot be read. Another branch's file is no reason to stop. */
  async outlineOf(text: Text, digest?: string): Promise<Outline | undefined> {
    try {
      const statements = (await this.stepsOf(text)).map(({ statement }) => statement);
      return outlineOf(digest ?? digestOfSql(text.up), statements, this.tool?.history?.table);
    } catch (error) {
      if (error instanceof UserError && error.problem.code === "model") return undefined;
      throw error;
    }
  }

  /** Only a down section that has data statements is of use. */
  async downOf(text: Text | undefined): Promise<{ outline: Outline; steps: Step[] } | undefined> {
    const down = text?.down === undefined ? undefined : { ...text, up: text.down };
    const outline = down && (await this.outlineOf(down));
    return down && outline && outline.data.length > 0 ? { outline, steps: await this.stepsOf(down) } : undefined;
  }
}
