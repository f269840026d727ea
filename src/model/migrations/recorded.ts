// A migration that is a program is known by the SQL that it sends to an empty database, or that its tool prints.
import * as v from "valibot";
import { literal } from "../../postgres/quote";
import { stepsOf } from "../load/steps";
import type { Recipe } from "../model";
import { parseScript } from "../sql/script";
import type { Statement } from "../sql/statement";
import { nameOf, tokensOf } from "../sql/tokens";
import type { MigrationFacts } from "./facts";
import { needsOwnTransaction, summaryOf } from "./summary";

const READING = "SELECT pg_catalog.concat('The program reads these, and may act on what it finds: '";

/** Stands in a recording for all that a program may do with rows, which an empty database does not show. */
export function readingOf({ text }: Statement): string {
  const tokens = tokensOf(text);
  const names = tokens.flatMap((token) =>
    token.kind === "quoted" || /^[a-z_]/.test(token.text) ? (nameOf(token) ?? []) : [],
  );
  return `${READING}, ${literal([...new Set(names)].join(" "))})`;
}

/** Whether the program does more on other rows than the recording says. */
export const readsRows = (sql: string): boolean => sql.includes(READING);

const OF_LOGIC = "-- The program's logic: ";

/** No recording shows what such a program does with rows, so it ends with a digest of the code that decides that. */
export const withLogic = (sql: string, logic: string): string => `${sql}\n;\n${OF_LOGIC}${logic}`;

export const logicIn = (recording: string): string | undefined =>
  recording.split("\n").findLast((line) => line.startsWith(OF_LOGIC));

const OF_DATABASE = "-- What the program has asked of its database: ";
const Asked = v.pipe(v.string(), v.parseJson(), v.object({ sql: v.string(), database: v.string() }));
type Asked = v.InferOutput<typeof Asked>;

/** A statement on the scratch database itself does not run there. It is recorded as a comment, so that it runs nowhere else. */
export const noteOfAsked = (asked: Asked): string => OF_DATABASE + JSON.stringify(asked);

export function askedIn(recording: string): Asked[] {
  const notes = recording.split("\n").filter((line) => line.startsWith(OF_DATABASE));
  return notes
    .map((line) => v.safeParse(Asked, line.slice(OF_DATABASE.length)))
    .flatMap((each) => (each.success ? each.output : []));
}

export async function factsOfRecording(
  known: Pick<MigrationFacts, "name" | "row" | "file" | "digest" | "follows">,
  recording: NonNullable<MigrationFacts["recording"]>,
  root: string,
): Promise<MigrationFacts> {
  const script = await parseScript({ text: recording.sql, file: known.file }, root);
  // The recording's lines are not those of the file.
  const statements = stepsOf(script.statements).map(({ statement }) => ({ ...statement, line: 1 }));
  const refusesTransaction = script.statements.some(needsOwnTransaction);
  return { ...summaryOf(known.digest, statements), ...known, refusesTransaction, recording };
}

/** What some of the recorded migrations build. */
export function recipeOfRecorded(migrations: readonly MigrationFacts[], root: string): Recipe {
  const texts = migrations.map(({ recording, file }) => ({ text: recording?.whole ?? recording?.sql ?? "", file }));
  return {
    label: "Recorded migrations",
    inputs: [],
    key: texts,
    async load(loader) {
      const scripts = await Promise.all(texts.map((text) => parseScript(text, root)));
      await loader.run(scripts, { order: "written", generated: true });
    },
  };
}
