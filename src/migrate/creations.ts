// The tables and columns that migrations make. They are the only evidence that a schema gives of what has run.
import type { Summary } from "../model/migrations/facts";
import { partsOfObjectName, type ObjectName } from "../model/migrations/object-names";

const plain = (objectName: ObjectName): ObjectName => objectName.replace(/:public\.(?=.)/, ":");
const tableOf = (objectName: ObjectName): ObjectName =>
  `relation:${partsOfObjectName(objectName).slice(0, -1).join(".")}`;
const isIn = (objectName: ObjectName, whole: ObjectName): boolean =>
  objectName === whole || (objectName.startsWith("column:") && tableOf(objectName) === whole);

const known = new WeakMap<Summary["effects"], readonly ObjectName[]>();

/** What one migration leaves that it has made, or has given a new name. An index or a view has no columns, and is left out. */
export function creationsOf({ effects }: Summary): readonly ObjectName[] {
  const creations = known.get(effects) ?? creationsAmong(effects);
  known.set(effects, creations);
  return creations;
}

function creationsAmong(effects: Summary["effects"]): ObjectName[] {
  let made: ObjectName[] = [];
  for (const effect of effects.filter(({ objectName }) => /^(relation|column):/.test(objectName))) {
    const objectName = plain(effect.objectName);
    if (effect.does === "create" && objectName.startsWith("column:")) made.push(objectName);
    else if (effect.does === "drop") made = made.filter((other) => !isIn(other, objectName));
    else if (effect.does === "rename" && objectName.startsWith("column:"))
      made = [...made.filter((other) => other !== objectName), plain(effect.to)];
    else if (effect.does === "rename") {
      const home = partsOfObjectName(plain(effect.to)).join(".");
      made = made.map((other) =>
        other !== objectName && isIn(other, objectName) ? `column:${home}.${partsOfObjectName(other).at(-1)}` : other,
      );
      made = [
        ...made.filter((other) => other !== objectName),
        ...(/_(p?key|idx|index|seq)$/i.test(home) ? [] : [plain(effect.to)]),
      ];
    }
  }
  return [...new Set(made)];
}

/** For each migration, those of its creations that none before it has made. */
export function firstCreations<T extends Summary>(migrations: readonly T[]): Map<T, ObjectName[]> {
  const seen = new Set<ObjectName>();
  return new Map(
    migrations.map((migration) => {
      const dropped = migration.effects.flatMap(({ does, objectName }) => (does === "drop" ? plain(objectName) : []));
      const own = creationsOf(migration).filter(
        (objectName) => !seen.has(objectName) && !dropped.some((gone) => isIn(objectName, gone)),
      );
      for (const objectName of own) for (const name of [objectName, tableOf(objectName)]) seen.add(name);
      return [migration, own];
    }),
  );
}

/** Whether one of the migrations drops or renames the object, or its table. */
export function isRemovedBy(objectName: ObjectName, migrations: readonly Summary[]): boolean {
  return migrations.some(({ effects }) =>
    effects.some(
      (effect) =>
        (effect.does === "drop" || effect.does === "rename") && isIn(plain(objectName), plain(effect.objectName)),
    ),
  );
}
