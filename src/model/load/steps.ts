import { ident } from "../../postgres/quote";
import { settingOf } from "../sql/screen";
import type { Statement } from "../sql/statement";
import { onlyDrops, subjectOf, type Subject } from "../sql/subject";
import { bodyOf, tagOf } from "../sql/tree";

/** A statement that can run in any transaction and at any time, because it carries its own session settings. */
export interface Step {
  readonly statement: Statement;
  /** The SETs in force where it was written. Neighbours share the array. */
  readonly settings: readonly Statement[];
  readonly subject?: Subject;
  /** It drops what the script creates later, as `pg_dump --clean` does, so its object may well be missing. */
  readonly clears: boolean;
}

const NO_EFFECT_ON_SCHEMA = /^(Vacuum|CheckPoint|Listen|Unlisten|Notify|Reindex|Lock|Discard|VariableShow)Stmt$/;

/** Turns one script into steps. The loader chooses the transactions, so the script's own are resolved here. */
export function stepsOf(statements: readonly Statement[]): Step[] {
  const steps: Omit<Step, "clears">[] = [];
  let settings: readonly Statement[] = [];
  let lasting = settings;
  let droppedOnCommit: Statement[] = [];
  const marks: { name?: string; length: number; settings: readonly Statement[] }[] = [];
  const endTransaction = (): void => {
    steps.push(...droppedOnCommit.map((statement) => ({ statement, settings })));
    [droppedOnCommit, settings, marks.length] = [[], lasting, 0];
  };

  for (const statement of statements) {
    const { tree } = statement;
    const setting = settingOf(tree);
    const control = bodyOf(tree, "TransactionStmt");
    if (setting) {
      settings = withSetting(settings, statement);
      if (!setting.local) lasting = withSetting(lasting, statement);
    } else if (control) {
      const { kind = "", savepoint_name: name } = control;
      if (/BEGIN|START|SAVEPOINT/.test(kind)) marks.push({ name, length: steps.length, settings });
      const mark = kind.includes("ROLLBACK") ? marks.findLast((each) => each.name === name) : undefined;
      if (mark) [steps.length, settings, lasting] = [mark.length, mark.settings, mark.settings];
      if (/(COMMIT|ROLLBACK)$/.test(kind)) endTransaction();
    } else if (!NO_EFFECT_ON_SCHEMA.test(tagOf(tree))) {
      steps.push({ statement: fitForTransaction(statement), settings, subject: subjectOf(tree) });
      droppedOnCommit.push(...dropOnCommit(statement));
    }
  }
  endTransaction();
  return withClearing(steps);
}

export function withSetting(settings: readonly Statement[], statement: Statement): Statement[] {
  const name = settingOf(statement.tree)?.name ?? "";
  if (name.includes("transaction") || name === "session characteristics") return [...settings];
  const others = name === "all" ? [] : settings.filter(({ tree }) => settingOf(tree)?.name !== name);
  const text = statement.text.replace(/^SET\s+LOCAL\b/i, "SET").replace(/,\s*true\s*\)$/i, ", false)");
  return [...others, { ...statement, text }];
}

/** Nobody else uses the scratch database, so CONCURRENTLY, which no transaction allows, has no purpose there. */
function fitForTransaction(statement: Statement): Statement {
  const { tree, text } = statement;
  const blanked = (pattern: RegExp): Statement => ({
    ...statement,
    text: text.replace(pattern, (words) => words.replace(/\S/g, " ")),
  });
  if ((bodyOf(tree, "IndexStmt") ?? bodyOf(tree, "DropStmt"))?.concurrent) return blanked(/\bCONCURRENTLY\b/i);
  return dropOnCommit(statement).length > 0 ? blanked(/\bON\s+COMMIT\s+DROP\b/i) : statement;
}

function dropOnCommit(statement: Statement): Statement[] {
  const table = bodyOf(statement.tree, "CreateStmt");
  const into = bodyOf(statement.tree, "CreateTableAsStmt")?.into;
  if ((table?.oncommit ?? into?.onCommit) !== "ONCOMMIT_DROP") return [];
  const name = ident((table?.relation ?? into?.rel)?.relname ?? "");
  return [{ ...statement, tree: undefined, text: `DROP TABLE IF EXISTS pg_temp.${name}` }];
}

function withClearing(steps: readonly Omit<Step, "clears">[]): Step[] {
  const lastCreated = new Map<string | undefined, number>();
  steps.forEach((step, index) => step.subject?.action === "create" && lastCreated.set(keyOf(step), index));
  const firstCreation = steps.findIndex(({ subject }) => subject?.action === "create");
  return steps.map((step, index) => {
    const isAhead = index < (lastCreated.get(keyOf(step)) ?? (step.subject?.action === "drop" ? firstCreation : 0));
    return { ...step, clears: isAhead && onlyDrops(step.statement.tree) };
  });
}

/** The bare name of a step's subject. Leaving the schema out costs at most some needless waiting. */
export function keyOf({ subject }: Pick<Step, "subject">): string | undefined {
  return subject?.parts.at(-1);
}
