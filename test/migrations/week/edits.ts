// The user's own inserts, updates and deletes. Each returns false where the database has nothing for it.
import { namesOf } from "./changes";
import type { Entry } from "./ledger";
import { deletion, FIELDS, fieldsOf, insertion } from "./schema";
import type { Week } from "./week";

export interface Edit {
  kind: keyof typeof EDITS;
  /** The field to update. An insert or a delete goes to its table. */
  field: string;
  /** Chooses among the rows that there are. */
  choice: number;
  /** Leaves the field NULL. An update does so only to a field that a migration made. */
  isEmpty: boolean;
}

export const choose = <Item>(items: Item[], choice: number): Item | undefined => items[choice % items.length];

/** A value for a field. A bike always moves to a dock that is built for it. */
async function newLiteral(week: Week, field: string): Promise<string> {
  const literal = FIELDS[field].literal(week.newNumber());
  if (field === "dock") {
    const tag = literal.replaceAll("'", "");
    await week.edit(`insert ${tag}`, insertion("docks", namesOf(week.applied), tag));
    week.ledger.insert("docks", tag);
  }
  return literal;
}

const sqlOf = ({ tag, field, literal, under }: Entry) => FIELDS[field].write(namesOf(under), tag, literal);

async function update(week: Week, { field, choice, isEmpty }: Edit): Promise<boolean> {
  const { table, madeBy } = FIELDS[field];
  const names = namesOf(week.applied);
  const tag = choose(await week.tags(table), choice);
  if (!tag || !fieldsOf(table, names).includes(field)) return false;
  const literal = isEmpty && madeBy ? "NULL" : await newLiteral(week, field);
  const entry: Entry = { how: "updated", tag, field, literal, under: week.applied };
  // To write NULL over NULL is no edit that anything could see.
  const [isNull] = await week.repo.column(
    `SELECT ${FIELDS[field].read(names)} IS NULL FROM ${names[table]} r WHERE tag = '${tag}'`,
  );
  if (isNull && literal === "NULL") return false;
  await week.edit(`update ${tag}: ${field} = ${literal}`, sqlOf(entry));
  week.ledger.write(entry);
  return true;
}

async function insert(week: Week, edit: Edit): Promise<boolean> {
  const { table } = FIELDS[edit.field];
  const names = namesOf(week.applied);
  const bike = choose(await week.tags("bikes"), edit.choice);
  if (table === "rides" && !bike) return false;
  const tag = { bikes: "bike", rides: `${bike}/ride`, readings: "meter" }[table] + week.newNumber();
  const entries: Entry[] = [];
  for (const field of fieldsOf(table, names)) {
    const literal = field === edit.field && edit.isEmpty ? "NULL" : await newLiteral(week, field);
    entries.push({ how: "inserted", tag, field, literal, under: week.applied });
  }
  const values = entries.map(({ field, literal }) => `${field} = ${literal}`).join(", ");
  await week.edit(`insert ${tag}: ${values}`, [insertion(table, names, tag), ...entries.map(sqlOf)].join("\n"));
  const [id] =
    table === "readings" ? [] : await week.repo.column(`SELECT id FROM ${names[table]} WHERE tag = '${tag}'`);
  week.ledger.insert(table, tag, id);
  for (const entry of entries) week.ledger.write(entry);
  return true;
}

async function remove(week: Week, { field, choice }: Edit): Promise<boolean> {
  const { table } = FIELDS[field];
  const tag = choose(await week.tags(table), choice);
  if (!tag) return false;
  await week.edit(`delete ${tag}`, deletion(table, namesOf(week.applied), tag));
  week.ledger.delete(table, tag, week.applied);
  return true;
}

export const EDITS = { update, insert, delete: remove };
