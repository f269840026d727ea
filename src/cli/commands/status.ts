import { isInSync } from "../../protocol/in-sync";
import type { Project } from "../../protocol/project";
import { review } from "../../sync/review";
import type { Context } from "../context";
import { EXIT, type ExitCode } from "../exit-codes";
import { choicesOf, namesObjects, type ChoiceOptions } from "../options";
import { remarkLines, reviewLines } from "../views/changes";

export async function statusCommand(context: Context, options: ChoiceOptions & { sql?: boolean }): Promise<ExitCode> {
  const { terminal, run } = context;
  async function show(project: Project): Promise<ExitCode> {
    const result = await context.approving(project, () => review(project, choicesOf(options), run));
    if (options.sql) terminal.printSql(result.sql.map(terminated).join(""));
    else if (context.options.json) terminal.printJson({ inSync: isInSync(result), ...result });
    else terminal.print(reviewLines(result));
    if (options.sql) terminal.warn(remarkLines({ unsynced: result.unsynced }));
    return EXIT.done;
  }
  return options.sql || namesObjects(options) ? show(await context.project()) : context.eachProject(show);
}

function terminated(statement: string): string {
  const text = statement.trimEnd();
  // A comment on the last line would swallow the semicolon.
  if (/--[^\n]*$/.test(text)) return `${text}\n;\n`;
  return text.endsWith(";") ? `${text}\n` : `${text};\n`;
}
