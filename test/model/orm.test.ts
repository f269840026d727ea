import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../src/errors";
import { modelFiles } from "../../src/discovery/models";
import { status } from "../../src/sync/status";
import { writeFiles } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { build, idsOf, objectOf, problemOf, projectWith } from "./support";
import { installTools, projectWithTools } from "./tools";

const pending = async (project) => (await status(project, { allowCommand: true })).changes.map(({ id }) => id).sort();
const tablesIn = async (url) =>
  (await query(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")).map(Object.values).flat();

describe("ORM models", () => {
  before(installTools);

  describe("a Prisma schema", () => {
    const HEAD = `generator client {\n  provider = "prisma-client-js"\n  previewFeatures = ["fullTextSearch", "gone"]\n}
      datasource db {\n  provider = "postgresql"\n  url = env("DATABASE_URL")\n}\n`;
    const USER = "model User {\n  id Int @id @default(autoincrement())\n  url String\n}\n";
    const USER_SQL = 'CREATE TABLE "User" (id serial PRIMARY KEY, url text NOT NULL);';

    it("loads with a view that has an id, as earlier versions of Prisma required", async () => {
      const schema = `${HEAD.replace("gone", "views")}${USER}view Visitor {\n  id Int @id @default(autoincrement())\n}\n`;
      const model = await build(await projectWith({ "prisma/schema.prisma": schema }, "prisma/schema.prisma"));
      assert.deepEqual(idsOf(model, "table"), ['public."User"']);
    });

    it("loads with no approval and no Prisma installed, from a file or a folder", async () => {
      const files = { "prisma/schema.prisma": HEAD + USER, "prisma/more/role.prisma": "enum Role {\n  ADMIN\n}" };
      const request = { requireApproval: assert.fail };
      assert.deepEqual(idsOf(await build(await projectWith(files, "prisma/schema.prisma"), request), "column"), [
        'public."User".id',
        'public."User".url',
      ]);
      assert.deepEqual(idsOf(await build(await projectWith(files, "prisma"), request), "enum"), ['public."Role"']);
    });

    it("goes into the URL's schema, and leaves the other schemas alone", async () => {
      const url = await createDatabase(
        `CREATE TABLE others (id serial); CREATE SCHEMA app; SET search_path = app; ${USER_SQL} CREATE TABLE old ()`,
      );
      assert.deepEqual(
        await pending(await projectWith({ "s.prisma": HEAD + USER }, "s.prisma", { url, schema: "app" })),
        ["table:app.old"],
      );
    });

    it("leaves alone what it cannot express, and nothing else", async () => {
      const url = await createDatabase(`${USER_SQL}
        CREATE EXTENSION citext; CREATE SCHEMA audit; CREATE TABLE audit.log (); CREATE SEQUENCE tickets;
        CREATE VIEW names AS SELECT url FROM "User"; COMMENT ON TABLE "User" IS 'people';
        CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
        CREATE TRIGGER touch BEFORE UPDATE ON "User" FOR EACH ROW EXECUTE FUNCTION touch();
        ALTER TABLE "User" ADD CHECK (id > 0), ADD EXCLUDE (url WITH =), ENABLE ROW LEVEL SECURITY, SET (fillfactor = 80);
        CREATE POLICY everyone ON "User" USING (true); GRANT SELECT ON "User" TO PUBLIC;
        CREATE INDEX ON "User" (lower(url)); CREATE INDEX ON "User" (url) WHERE id > 5;
        CREATE INDEX plain ON "User" (url)`);
      assert.deepEqual(await pending(await projectWith({ "s.prisma": HEAD + USER }, "s.prisma", { url })), [
        "index:public.plain",
      ]);
    });

    it("gets the extensions that it uses, and the functions that its migrations define", async () => {
      const project = await projectWith(
        {
          "s.prisma": `${HEAD}model A {\n  id String @id @default(dbgenerated("new_id()"))\n  mail String @db.Citext\n}`,
          "migrations/1_a/migration.sql": "CREATE FUNCTION new_id() RETURNS text LANGUAGE sql AS 'SELECT helper()';",
        },
        "s.prisma",
      );
      project.model.migrations = { path: join(project.root, "migrations") };
      const model = await build(project);
      assert.deepEqual([idsOf(model, "extension"), idsOf(model, "function")], [["citext"], ["public.new_id()"]]);
    });

    it("reports a mistake at its line, and is never empty", async () => {
      const project = await projectWith({ "s.prisma": HEAD + USER.replace("String", "Strin") }, "s.prisma");
      const problem = await problemOf(build(project));
      assert.match(problem.message, /"Strin" is neither/);
      assert.deepEqual(problem.location, { file: project.model.path, line: 11 });
      for (const [text, message] of [
        [HEAD, /No schema came/],
        [HEAD.replace("postgresql", "mysql") + USER, /"postgresql"/],
      ]) {
        assert.match((await problemOf(build(await projectWith({ "s.prisma": text }, "s.prisma")))).message, message);
      }
    });
  });

  describe("a Drizzle schema", () => {
    const FILES = {
      "package.json": '{ "type": "module" }',
      "tsconfig.json": '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } } // with a comment',
      "drizzle.config.ts": `import { defineConfig } from "drizzle-kit";
        export default defineConfig({ dialect: "postgresql", schema: "./src/db/*", casing: "snake_case", tablesFilter: ["app_*"] });`,
      "src/length.ts": "export const length: number = Number(process.env.NAME_LENGTH ?? 10);",
      "src/db/index.ts": 'export * from "./users.js";',
      "src/db/users.ts": `import { pgEnum, pgTable, pgView, serial, varchar } from "drizzle-orm/pg-core";
        import { length } from "@/length";
        export const role = pgEnum("role", ["admin"]);
        export const users = pgTable("app_users", { id: serial().primaryKey(), fullName: varchar({ length }), role: role() });
        export const ids = pgView("ids").as((query) => query.select({ id: users.id }).from(users));`,
    };
    const typeOf = async (project) => objectOf(await build(project), "column:public.app_users.full_name").type;

    it("loads with its casing and aliases, and again when an import or a variable that it reads changes", async () => {
      const project = await projectWithTools(FILES, "drizzle.config.ts");
      assert.equal(await typeOf(project), "character varying(10)");
      assert.ok((await modelFiles(project)).includes(join(project.root, "src/length.ts")));
      process.env.NAME_LENGTH = "20";
      assert.equal(await typeOf(project).finally(() => delete process.env.NAME_LENGTH), "character varying(20)");
      writeFiles(project.root, { "src/length.ts": "export const length = 30;" });
      assert.equal(await typeOf(project), "character varying(30)");
      writeFiles(project.root, {
        "src/db/new.ts": 'export const t = require("drizzle-orm/pg-core").pgTable("app_new", {});',
      });
      assert.deepEqual(idsOf(await build(project), "table"), ["public.app_new", "public.app_users"]);
    });

    it("runs only once approved, and not again while nothing changes", async () => {
      const counter = 'require("fs").appendFileSync("../" + require("path").basename(process.cwd()) + ".runs", "x");';
      const project = await projectWithTools({ ...FILES, "src/db/count.ts": counter }, "src/db");
      const refuse = () => Promise.reject(new UserError("command-not-approved", "No."));
      assert.equal((await problemOf(build(project, { requireApproval: refuse }))).code, "command-not-approved");
      await build(project);
      assert.deepEqual(idsOf(await build(project), "view"), ["public.ids"]);
      assert.equal(readFileSync(`${project.root}.runs`, "utf8"), "x");
    });

    it("speaks only for the tables in its filter", async () => {
      const url = await createDatabase("CREATE TABLE other_app (id serial); CREATE TABLE app_old ()");
      const changes = await pending(await projectWithTools(FILES, "drizzle.config.ts", { url }));
      assert.deepEqual(
        changes.filter((id) => !/app_users|role|ids/.test(id)),
        ["table:public.app_old"],
      );
    });

    it("sees the variables of the project's .env files, with the scratch database for each URL", async () => {
      const check = 'if (!process.env.SHOP_URL.includes("/lockstep_scratch_")) throw new Error("The live database!");';
      const files = {
        ...FILES,
        "src/db/check.ts": check,
        "top.env": "NAME_LENGTH=42\nSHOP_URL=postgres://localhost/live",
      };
      const project = await projectWithTools(files, "drizzle.config.ts");
      assert.equal(await typeOf({ ...project, envFiles: [join(project.root, "top.env")] }), "character varying(42)");
    });

    it("loads with Drizzle 1.0", async () => {
      const model = await build(await projectWithTools(FILES, "drizzle.config.ts", {}, "other-orms"));
      assert.deepEqual(idsOf(model, "table"), ["public.app_users"]);
    });

    it("reports code that throws, a missing drizzle-kit and a schema without tables", async () => {
      const project = await projectWithTools(
        { ...FILES, "src/length.ts": '\nthrow new Error("Oh no");' },
        "drizzle.config.ts",
      );
      const problem = await problemOf(build(project));
      assert.match(problem.message, /Oh no/);
      assert.deepEqual(problem.location, { file: join(project.root, "src/length.ts"), line: 2 });
      const bare = { "drizzle.config.json": '{ "schema": "./none" }' };
      assert.match(
        (await problemOf(build(await projectWith(bare, "drizzle.config.json")))).message,
        /drizzle-kit is not installed/,
      );
      assert.match(
        (await problemOf(build(await projectWithTools(bare, "drizzle.config.json")))).message,
        /No schema came/,
      );
    });
  });

  describe("TypeORM entities", () => {
    const filesFor = (url) => ({
      "src/data-source.ts": `import "reflect-metadata"; import { DataSource } from "typeorm";
        export const source = new DataSource({ type: "postgres", url: "${url}", synchronize: true, dropSchema: true,
          entityPrefix: "my_", entities: [__dirname + "/**/*.entity.{ts,js}"] });
        source.initialize();`,
      "src/kinds.ts": "export type Name = string;",
      "src/user.entity.ts": `import { Column, Entity, PrimaryGeneratedColumn } from "typeorm"; import type { Name } from "./kinds";
        @Entity({ schema: "app" }) export class User { @PrimaryGeneratedColumn("uuid") id!: string; @Column() name!: Name; }`,
    });

    for (const tools of ["orms", "other-orms"]) {
      it(`load with inferred types and leave the database of their data source untouched (${tools})`, async () => {
        const url = await createDatabase("CREATE TABLE kept ()");
        const project = await projectWithTools(filesFor(url), "src/data-source.ts", { url }, tools);
        assert.equal(objectOf(await build(project), "column:app.my_user.name").type, "character varying");
        assert.deepEqual(await tablesIn(url), ["kept"]);
      });
    }

    it("report the line that throws, as it is before compiling", async () => {
      const files = filesFor("");
      files["src/user.entity.ts"] += '\nthrow new Error("Oh no");';
      const project = await projectWithTools(files, "src/data-source.ts");
      const { location } = await problemOf(build(project));
      assert.deepEqual(location, { file: join(project.root, "src/user.entity.ts"), line: 3 });
    });

    it("load from a folder, and again when a type that they import changes", async () => {
      const project = await projectWithTools({ ...filesFor(""), "src/data-source.ts": "" }, "src");
      await build(project);
      writeFiles(project.root, { "src/kinds.ts": "export type Name = number;" });
      assert.equal(objectOf(await build(project), 'column:app."user".name').type, "integer");
    });
  });

  describe("a knexfile", () => {
    it("runs its imports where they stand, through an alias and through plain JavaScript", async () => {
      const files = {
        "tsconfig.json": '{ "compilerOptions": { "paths": { "~/*": ["./config/*"] } } }',
        "knexfile.ts": 'process.env.FOLDER = "steps";\nimport settings from "~/plain";\nexport default settings;',
        "config/plain.js": 'module.exports = require("./typed").settings;',
        "config/typed.ts": "export const settings: object = { migrations: { directory: process.env.FOLDER } };",
        "steps/1_a.js": 'exports.up = (knex) => knex.raw("CREATE TABLE a ()"); exports.down = () => {};',
      };
      const project = await projectWithTools(files, "knexfile.ts");
      assert.ok(objectOf(await build(project), "table:public.a"));
      writeFiles(project.root, { "config/typed.ts": "export const settings = {};\nlet = = 1;" });
      assert.match((await problemOf(build(project))).message, /Unexpected token.*config.typed\.ts:2/s);
    });

    it("has its migrations run in the scratch database, whatever connection it names", async () => {
      const url = await createDatabase();
      const migration = (
        table,
      ) => `export const up = (knex: any) => knex.schema.createTable("${table}", (t) => t.increments());
        export const down = () => {};`;
      const files = {
        "knexfile.js": `module.exports = { development: { client: "pg", connection: "${url}" } };`,
        "migrations/1_a.ts": migration("a"),
      };
      const project = await projectWithTools(files, "knexfile.js", { url });
      await build(project);
      writeFiles(project.root, { "migrations/2_b.ts": migration("b") });
      const model = await build(project);
      assert.ok(objectOf(model, "table:public.b"));
      assert.deepEqual(
        model.histories[0].entries.map(({ name }) => name),
        ["1_a.ts", "2_b.ts"],
      );
      assert.deepEqual(await tablesIn(url), []);
    });
  });
});
