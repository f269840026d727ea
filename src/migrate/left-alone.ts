import { UserError } from "../errors";
import { stepsOf } from "../plan/steps";
import { nounOf, shortName } from "../plan/wording";
import { attempt } from "../postgres/savepoint";
import { ObjectIndex } from "../schema/object-index";
import type { SchemaObject } from "../schema/schema";
import type { Engine } from "./engine";
import { fatesOf } from "./target";

/** Taking back drops what is in its way. That is made again, also where no model has it. */
export async function keepLeftAlone(engine: Engine, start: ObjectIndex, leftAlone: ReadonlySet<string>): Promise<void> {
  const now = await engine.read();
  const holdsData = (kind: string): boolean => ["table", "column", "sequence", "identity", "partition"].includes(kind);
  const vanished = start.all.filter(({ id, kind }) => leftAlone.has(id) && !now.has(id) && !holdsData(kind));
  let kept = vanished;
  for (let count = Infinity; kept.length < count;) {
    const ids = new Set(kept.map(({ id }) => id));
    [count, kept] = [kept.length, kept.filter(({ dependsOn }) => dependsOn.every((id) => ids.has(id) || now.has(id)))];
  }
  const refusal = (object: SchemaObject | undefined, why: string): UserError => {
    const what = object ? `The ${nounOf(object)} ${shortName(object.name)}` : "Something";
    const message = `${what}, which is not part of this sync, uses what a migration takes with it${why}. Nothing was changed.`;
    return new UserError("cannot-apply", message, { cure: "Change or drop it, and apply again." });
  };
  const lost = vanished.find((object) => !object.parent && !kept.includes(object));
  if (lost) throw refusal(lost, "");
  // A view's columns follow their table's types, so the result is not held against what it was.
  const target = new ObjectIndex([...now.all, ...kept]);
  for (const { sql, object } of kept.length > 0 ? stepsOf(fatesOf(engine.session, now, target)) : []) {
    const outcome = await attempt(engine.session, () => engine.session.run(sql));
    if (outcome.refusal) throw refusal(target.get(object), ` (${outcome.refusal.message})`);
  }
}
