// The database of a firm that hires out bicycles. Every row has a `tag` that no migration and no user changes, and that
// Lockstep has no reason to take for a key. So the referees can find a row whatever has become of its id.

export const FIRST_MIGRATION = `
  CREATE TABLE docks (id serial PRIMARY KEY, tag text NOT NULL);
  CREATE TABLE bikes (id serial PRIMARY KEY, tag text NOT NULL, dock_id int REFERENCES docks,
    label text, price int, colour text, maker text, wear int);
  CREATE TABLE rides (id serial PRIMARY KEY, tag text NOT NULL,
    bike_id int NOT NULL REFERENCES bikes ON DELETE CASCADE, length int);
  CREATE TABLE readings (tag text NOT NULL, charge int);`;

/** The ids have gaps and do not follow the tags, so that keys which are generated anew come out differently. */
export const FIRST_ROWS = `
  INSERT INTO docks VALUES (7, 'dock1'), (3, 'dock2');
  INSERT INTO bikes VALUES
    (9, 'bike1', 7, 'swift', 5, 'teal', 'moulton', 10),
    (2, 'bike2', 3, 'heron', 8, NULL, 'pashley', 20),
    (5, 'bike3', 3, 'wren', 3, 'plum', 'moulton', 950);
  INSERT INTO rides VALUES (4, 'bike1/ride1', 9, 12), (1, 'bike2/ride2', 2, 45), (6, 'bike3/ride3', 5, 30);
  INSERT INTO readings VALUES ('meter1', 40), ('meter1', 40), ('meter2', 75);
  SELECT setval('docks_id_seq', 7), setval('bikes_id_seq', 9), setval('rides_id_seq', 6);`;

export type Table = "docks" | "bikes" | "rides" | "readings";
export const TABLES: Table[] = ["docks", "bikes", "rides", "readings"];

/** What things are called once the changes of these titles have run. */
export function namesAfter(titles: string[]) {
  const has = (title: string) => titles.includes(title);
  return {
    has,
    docks: "docks",
    rides: "rides",
    readings: "readings",
    bikes: has("rename_bikes") ? "cycles" : "bikes",
    price: has("rename_price") ? "fee" : "price",
    label: has("rename_label") ? "caption" : "label",
    dockKey: has("dock_uuids") ? "uuid" : "id",
    dockLink: has("dock_uuids") ? "dock_uuid" : "dock_id",
  };
}
export type Names = ReturnType<typeof namesAfter>;

/** One fact about a row, wherever the migrations have put it. */
export interface Field {
  table: Table;
  /** An expression on the row `r`. */
  read(names: Names): string;
  /** Does nothing where the row is gone. */
  write(names: Names, tag: string, literal: string): string;
  /** A literal that no other number gives. An edit that restored an earlier value would be no edit to a merge. */
  literal(number: number): string;
  /** The change without which there is no such field. */
  madeBy?: string;
  /** No replay gives the same value twice. */
  isRandom?: boolean;
}

const word = (stem: string) => (number: number) => `'${stem}${number}'`;

function column(table: Table, name: string, literal: Field["literal"] = String): Field {
  return {
    table,
    literal,
    read: (names) => `r.${names[name] ?? name}`,
    write: (names, tag, value) => `UPDATE ${names[table]} SET ${names[name] ?? name} = ${value} WHERE tag = '${tag}';`,
  };
}

const makerAsText = column("bikes", "maker");

export const FIELDS: Record<string, Field> = {
  label: column("bikes", "label", word("label")),
  price: column("bikes", "price"),
  colour: column("bikes", "colour", word("colour")),
  wear: column("bikes", "wear", (number) => String(number % 2 ? number : 1000 + number)),
  length: column("rides", "length"),
  charge: column("readings", "charge"),
  bell: { ...column("bikes", "bell", word("bell")), madeBy: "bells" },
  handle: { ...column("bikes", "handle", word("handle")), madeBy: "handles" },
  pin: { ...column("bikes", "pin", word("pin")), madeBy: "pins", isRandom: true },
  dock: {
    table: "bikes",
    literal: word("dock"),
    read: (names) => `(SELECT tag FROM docks WHERE ${names.dockKey} = r.${names.dockLink})`,
    write: (names, tag, value) =>
      `UPDATE ${names.bikes} SET ${names.dockLink} = (SELECT ${names.dockKey} FROM docks WHERE tag = ${value}) WHERE tag = '${tag}';`,
  },
  maker: {
    table: "bikes",
    // It sorts before the first makers, and so takes their ids when the lookup table is filled again.
    literal: word("acme"),
    read: (names) => (names.has("makers") ? "(SELECT name FROM makers WHERE id = r.maker_id)" : "r.maker"),
    write(names, tag, value) {
      if (!names.has("makers")) return makerAsText.write(names, tag, value);
      const link = `UPDATE ${names.bikes} SET maker_id = (SELECT id FROM makers WHERE name = ${value}) WHERE tag = '${tag}';`;
      return value === "NULL" ? link : `INSERT INTO makers (name) VALUES (${value}); ${link}`;
    },
  },
  cover: {
    table: "bikes",
    madeBy: "insurance",
    literal: word("cover"),
    read: () => "(SELECT string_agg(cover, ' and ' ORDER BY cover) FROM policies WHERE bike_id = r.id)",
    write(names, tag, value) {
      const bike = `FROM ${names.bikes} WHERE tag = '${tag}'`;
      const cancel = `DELETE FROM policies WHERE bike_id IN (SELECT id ${bike});`;
      return value === "NULL" ? cancel : `${cancel} INSERT INTO policies (bike_id, cover) SELECT id, ${value} ${bike};`;
    },
  },
};

export const fieldsOf = (table: Table, names: Names): string[] =>
  Object.keys(FIELDS).filter((name) => {
    const { madeBy } = FIELDS[name];
    return FIELDS[name].table === table && (!madeBy || names.has(madeBy));
  });

/** A ride's tag begins with its bike's. */
export const ownerOf = (tag: string): string => tag.split("/")[0];

/** Adds a row whose fields are empty, or two alike where the table has no key. */
export function insertion(table: Table, names: Names, tag: string, id: number | undefined = undefined): string {
  if (table === "readings") return `INSERT INTO readings (tag) VALUES ('${tag}'), ('${tag}');`;
  const columns = id === undefined ? "tag" : "id, tag";
  const values = id === undefined ? `'${tag}'` : `${id}, '${tag}'`;
  if (table !== "rides") return `INSERT INTO ${names[table]} (${columns}) VALUES (${values});`;
  return `INSERT INTO rides (${columns}, bike_id) SELECT ${values}, id FROM ${names.bikes} WHERE tag = '${ownerOf(tag)}';`;
}

export const deletion = (table: Table, names: Names, tag: string): string =>
  `DELETE FROM ${names[table]} WHERE tag = '${tag}';`;
