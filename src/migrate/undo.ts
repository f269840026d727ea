// Undoes a rebase by another one, the other way.
import * as v from "valibot";
import { UserError } from "../errors";
import { readsRows } from "../model/migrations/recorded";
import type { Project } from "../protocol/project";
import { parseStored } from "../shelf/records";
import { SQL_TOOLS } from "../tools";
import { Delta, withDelta } from "./delta";
import type { Engine } from "./engine";
import { Mended, unmend } from "./history/rows";
import { Rename } from "./journal/events";
import { Kept } from "./kept";
import { rebase, type Leaving } from "./rebase";
import { APPLIED, Noted, writeRecords } from "./record";
import { renameBack } from "./reshape";
import { Texts } from "./texts";
import { Ledger } from "./version-1/ledger";
import { deletePatchesBut, Patch } from "./version-1/patch";
import { takeBackPatches } from "./version-1/take-back";

const Keyed = v.object({ ...Noted.entries, key: v.string() });

const Undo = v.object({
  version: v.literal(2),
  tool: v.string(),
  home: v.string(),
  /** The history table, if there is one. */
  table: v.optional(v.string()),
  ran: v.array(Keyed),
  /** Newest first. */
  tookBack: v.array(Keyed),
  /** The schema in between, as a difference from that of the end. Absent where nothing was taken back or run. */
  base: v.optional(Delta),
  histories: v.array(Mended),
  /** The record as it was. */
  applied: v.array(Noted),
  ahead: v.array(v.string()),
});
export type Undo = v.InferOutput<typeof Undo>;

const Version1 = v.object({
  version: v.literal(1),
  patches: v.array(Patch),
  /** The engine's renames after the patches, which have to be taken back before them. */
  renamed: v.array(v.array(Rename)),
  histories: v.array(Mended),
  ledger: Ledger,
});

/** The parts of an undo that are the engine's own. Each is called once. */
export interface Rest {
  readonly project: Project;
  undoRenames(): Promise<void>;
  undoSchema(): Promise<void>;
}

export function undoMigrations(engine: Engine, stored: unknown, rest: Rest): Promise<void> {
  const undo = parseStored(JSON.stringify(stored), v.variant("version", [Undo, Version1]), 2, "The undo record");
  return undo.version === 1 ? undoVersion1(engine, undo, rest) : undoRebase(engine, undo, rest);
}

async function undoRebase(engine: Engine, undo: Undo, rest: Rest): Promise<void> {
  const { session } = engine;
  const journals = await (await Kept.read(session)).journals();
  if (undo.ran.some(({ journal }) => journal !== undefined && !journals.journals[journal])) {
    const cure = "Check out the branch that you want, and sync to it.";
    throw new UserError(
      "cannot-apply",
      "The database has been reset since the last sync, which therefore cannot be undone.",
      { cure },
    );
  }
  const texts = new Texts(
    rest.project,
    SQL_TOOLS.find(({ name }) => name === undo.tool),
  );
  const takeBack: Leaving[] = [];
  for (const each of undo.ran.toReversed()) {
    const text = journals.texts[each.digest ?? ""];
    takeBack.push({ ...each, text, outline: text && (await texts.outlineOf(text, each.digest)) });
  }
  const run = undo.tookBack.toReversed().flatMap((each) => {
    const text = journals.texts[each.digest ?? ""];
    const predecessor = undo.ran.find(({ name }) => name === each.name)?.name;
    return text ? ({ ...each, text, predecessor, mode: "written" } as const) : [];
  });
  const program = run.find(
    ({ name, text }) => readsRows(text.up) && undo.applied.some((each) => each.name === name && each.journal),
  );
  if (program) {
    throw new UserError(
      "cannot-apply",
      `An undo would have to run ${program.name} again, and that is a program of another branch. Nothing was changed.`,
      {
        cure: "Check out that branch, and sync to it. Your work there comes back with it.",
      },
    );
  }
  const base = undo.base && withDelta(await engine.read(), undo.base);
  for (const mended of undo.histories) await unmend(session, mended);
  await rest.undoRenames();
  const order = {
    takeBack,
    base,
    run,
    returning: [],
    journals,
    texts,
    home: undo.home,
    renames: [],
    leftAlone: new Set<string>(),
  };
  const rebased = await rebase(engine, { ...order, reachModel: rest.undoSchema });
  if (!undo.tool) return;
  const again = run.map(({ name, row, digest }, at) => ({ name, row, digest, journal: rebased.journalIds[at] }));
  const applied = [...undo.applied.filter(({ name }) => !again.some((each) => each.name === name)), ...again];
  await writeRecords(session, { applied, ahead: undo.ahead, journals: rebased.journals }, undo.table, []);
}

async function undoVersion1(engine: Engine, undo: v.InferOutput<typeof Version1>, rest: Rest): Promise<void> {
  const { session } = engine;
  for (const mended of undo.histories) await unmend(session, mended);
  for (const renames of undo.renamed.toReversed()) await renameBack(session, renames);
  await takeBackPatches(engine, undo.patches);
  await rest.undoRenames();
  await rest.undoSchema();
  await APPLIED.write(session, undo.ledger);
  await deletePatchesBut(
    session,
    undo.ledger.effects.flatMap(({ patches }) => patches),
  );
}
