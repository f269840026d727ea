// What lockstep.json says makes up for a tool's setting that cannot be evaluated. Nothing else does.
import type { Problem } from "../protocol/problem";
import { Unknown } from "../unknown";
import type { ProjectSettings } from "../workspace/settings-format";
import type { ProjectConfiguration } from "./configuration";

export interface SettledConfiguration extends Omit<ProjectConfiguration, "unknownFolder" | "namedFolder" | "probe"> {
  readonly schema?: string;
  readonly historyTable?: string;
  readonly ignore: readonly string[];
}

interface Answers extends ProjectSettings {
  /** By lockstep.json or by --model. */
  readonly isModelNamed: boolean;
}

/** An unknown setting without an answer becomes the `refusal`, as the shelf and undo can do without it. */
export function settledConfiguration(configuration: ProjectConfiguration, answers: Answers): SettledConfiguration {
  const { schema, historyTable, ignore = [], unknownFolder, ...rest } = configuration;
  const refusals = [
    rest.refusal,
    answers.isModelNamed ? undefined : refusalFor(unknownFolder, 'name the folder with "model"'),
    answers.schema ? undefined : refusalFor(schema, 'set "schema"'),
    answers.model?.migrations?.table ? undefined : refusalFor(historyTable, 'set "model.migrations.table"'),
    ...(answers.ignore?.length
      ? []
      : ignore.map((pattern) => refusalFor(pattern, 'list what to leave alone as "ignore"'))),
  ];
  return {
    ...rest,
    schema: schema instanceof Unknown ? undefined : schema,
    historyTable: historyTable instanceof Unknown ? undefined : historyTable,
    ignore: ignore.filter((pattern) => typeof pattern === "string"),
    refusal: refusals.find((problem) => problem !== undefined),
  };
}

function refusalFor(setting: string | undefined | Unknown, answer: string): Problem | undefined {
  if (!(setting instanceof Unknown)) return undefined;
  return { ...setting.refusal("settings").problem, cure: `${setting.cure} Or ${answer} in lockstep.json.` };
}
