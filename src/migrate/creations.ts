// The tables and columns that migrations make. They are the only evidence that a schema gives of what has run.
import type { Outline } from "../model/migrations/facts";
import { partsOfMark, type Mark } from "../model/migrations/marks";

const plain = (mark: Mark): Mark => mark.replace(/:public\.(?=.)/, ":");
const tableOf = (mark: Mark): Mark => `relation:${partsOfMark(mark).slice(0, -1).join(".")}`;
const isIn = (mark: Mark, whole: Mark): boolean =>
  mark === whole || (mark.startsWith("column:") && tableOf(mark) === whole);

/** What one migration leaves that it has made, or has given a new name. An index or a view has no columns, and is left out. */
export function creationsOf({ traces }: Outline): Mark[] {
  let made: Mark[] = [];
  for (const trace of traces.filter(({ mark }) => /^(relation|column):/.test(mark))) {
    const mark = plain(trace.mark);
    if (trace.does === "create" && mark.startsWith("column:")) made.push(mark);
    else if (trace.does === "drop") made = made.filter((other) => !isIn(other, mark));
    else if (trace.does === "rename" && mark.startsWith("column:"))
      made = [...made.filter((other) => other !== mark), plain(trace.to)];
    else if (trace.does === "rename") {
      const home = partsOfMark(plain(trace.to)).join(".");
      made = made.map((other) =>
        other !== mark && isIn(other, mark) ? `column:${home}.${partsOfMark(other).at(-1)}` : other,
      );
      made = [
        ...made.filter((other) => other !== mark),
        ...(/_(p?key|idx|index|seq)$/i.test(home) ? [] : [plain(trace.to)]),
      ];
    }
  }
  return [...new Set(made)];
}

/** For each migration, those of its creations that none before it has made. */
export function firstCreations<T extends Outline>(migrations: readonly T[]): Map<T, Mark[]> {
  const seen = new Set<Mark>();
  return new Map(
    migrations.map((migration) => {
      const dropped = migration.traces.flatMap(({ does, mark }) => (does === "drop" ? plain(mark) : []));
      const own = creationsOf(migration).filter((mark) => !seen.has(mark) && !dropped.some((gone) => isIn(mark, gone)));
      for (const mark of own) for (const known of [mark, tableOf(mark)]) seen.add(known);
      return [migration, own];
    }),
  );
}

/** Whether one of the migrations drops or renames the object, or its table. */
export function isRemovedBy(mark: Mark, migrations: readonly Outline[]): boolean {
  return migrations.some(({ traces }) =>
    traces.some((trace) => (trace.does === "drop" || trace.does === "rename") && isIn(plain(mark), plain(trace.mark))),
  );
}
