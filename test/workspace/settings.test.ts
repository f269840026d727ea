import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import schema from "../../lockstep.schema.json";
import { findProjects, surveyFolder } from "../../src/project/projects";
import {
  addIgnorePatterns,
  databaseCandidates,
  modelCandidates,
  typedDatabase,
  writeSetup,
} from "../../src/project/setup";
import { folderWith } from "../support/files";
import { isolateEnvironment, problemOf, repositoryWith, SCHEMA, settings } from "./support";

const at = (name) => `postgres://app@localhost:6001/${name}`;
const textOf = (root) => readFileSync(join(root, "lockstep.json"), "utf8");

describe("lockstep.json", () => {
  isolateEnvironment();

  it("gives a project with absolute paths", async () => {
    const model = { path: "db/structure.sql", migrations: { path: "db/migrate", table: "history" } };
    const file = { version: 1, name: "shop", url: at("shop"), scratchUrl: at("scratch"), schema: "app", model };
    const root = folderWith(settings({ ...file, ignore: ["schema:audit"], queries: ["sql/*.sql"] }));
    const projects = await findProjects(root);
    assert.ok([...projects[0].envFiles, ...projects[0].configured.files].every((file) => file.startsWith(root)));
    assert.deepEqual(projects, [
      {
        name: "shop",
        root,
        envFiles: projects[0].envFiles,
        configured: projects[0].configured,
        database: {
          url: at("shop"),
          origin: '"url" in lockstep.json',
          schema: "app",
          scratchUrl: at("scratch"),
          protected: false,
        },
        model: {
          path: join(root, "db/structure.sql"),
          migrations: { path: join(root, "db/migrate"), table: "history" },
        },
        ignore: ["schema:audit"],
        queries: ["sql/*.sql"],
      },
    ]);
  });

  it("may have comments, trailing commas and any encoding", async () => {
    const text = `\uFEFF// ours\r\n{ "url": "${at("shop")}", "model": "modèle.sql", }`;
    for (const encoding of ["utf8", "utf16le"] as const) {
      const root = folderWith({ "lockstep.json": Buffer.from(text, encoding) });
      assert.equal((await findProjects(root))[0].model.path, join(root, "modèle.sql"));
    }
  });

  const MISTAKES = [
    ['{\n"url": "a"\n"model": "b"}', 3, /not valid JSON: comma expected/],
    ["[]", 1, /must hold an object/],
    ['{\n"modle": "a"}', 2, /"modle" is not a setting/],
    ['{\n"ignore": "a"}', 2, /"ignore" must be a list of strings/],
    ['{"ignore": [\n"a",\n3]}', 3, /"ignore.1" must be a string/],
    ['{\n"protected": "yes"}', 2, /must be true or false/],
    ['{\n"model": 3}', 2, /"model" must be an object/],
    ['{\n"model": {}}', 2, /needs either "path" or "command"/],
    ['{"projects": [\n{}]}', 2, /"projects.0.name" is missing/],
    ['{"projects": [{"name": "a"}, {"name": "a"}]}', 1, /another name/],
    ['{"protected": true,\n"protected": false}', 2, /has "protected" twice/],
    ['{"future": 1,\n"version": 2}', 2, /newer Lockstep/],
    ['{\n<<<<<<< HEAD\n"url": "a"\n=======\n>>>>>>> b\n}', 2, /conflict markers/],
    ['{\n"url": "postgres://app:secret@localhost:${PORT}/shop"}', 2, /holds a password/],
    ['{\n"url": "postgres://app:${PASSWORD:-secret}@localhost/shop"}', 2, /holds a password/],
    ['{\n"scratchUrl": "postgres://localhost/shop?password=secret"}', 2, /holds a password/],
  ] as const;
  for (const [text, line, message] of MISTAKES) {
    it(`refuses ${text.replaceAll("\n", " ")} at its line`, async () => {
      const root = folderWith({ "lockstep.json": text });
      const problem = await problemOf(findProjects(root));
      assert.match(problem.message, message);
      assert.deepEqual(
        [problem.code, problem.location.file, problem.location.line],
        ["settings", join(root, "lockstep.json"), line],
      );
      assert.doesNotMatch(JSON.stringify(problem), /secret/);
      await problemOf(() => addIgnorePatterns({ root, name: "" }, ["a"]));
      assert.equal(textOf(root), text);
    });
  }

  it("has the JSON schema that `npm run schema` writes", () => {
    const printed = execFileSync(process.execPath, ["--import", "tsx", "scripts/settings-schema.ts"]);
    assert.deepEqual(schema, JSON.parse(printed.toString()));
  });

  it("gains an ignore pattern once, and keeps its comments", async () => {
    const root = folderWith({ "lockstep.json": `{\n\t// ours\n\t"url": "${at("shop")}"\n}\n`, ...SCHEMA });
    const [project] = await findProjects(root);
    addIgnorePatterns(project, ["schema:audit"]);
    addIgnorePatterns(project, ["schema:audit", 'table:public."a b"']);
    assert.deepEqual((await findProjects(root))[0].ignore, ["schema:audit", 'table:public."a b"']);
    assert.match(textOf(root), /\t\/\/ ours\n/);
  });
});

describe("projects", () => {
  isolateEnvironment();
  const summary = (findings) =>
    findings.map(({ name, project, problem }) => [name, project?.database.url ?? problem.code]);

  it("are none in a folder with no settings and no model", async () => {
    const root = folderWith({ ".env": `DATABASE_URL=${at("shop")}`, "README.md": "" });
    assert.deepEqual(await surveyFolder(root), []);
    assert.equal((await problemOf(findProjects(root))).code, "no-model");
  });

  it("are the same from every subfolder of a repository, and with --model", async () => {
    const root = repositoryWith({ ".env": `DATABASE_URL=${at("shop")}`, "src/deep/a.ts": "", ...SCHEMA });
    const expected = await findProjects(root);
    assert.equal(expected[0].model.path, join(root, "db/schema.sql"));
    for (const folder of ["db", "src/deep"]) assert.deepEqual(await findProjects(join(root, folder)), expected);
    assert.equal((await findProjects(join(root, "db"), { model: "schema.sql" }))[0].root, root);
  });

  it("are found in each package of a monorepo, and one's problem hides no other", async () => {
    const root = repositoryWith({
      "package.json": "{}",
      "apps/api/.env": `DATABASE_URL=${at("api")}`,
      "apps/api/db/schema.sql": "",
      "apps/jobs/go.mod": "",
      "apps/jobs/schema.sql": "",
      "apps/web/package.json": "{}",
      "billing/lockstep.json": JSON.stringify({ url: at("billing"), model: "model.sql" }),
      "broken/lockstep.json": "{",
      "node_modules/x/lockstep.json": "{}",
    });
    assert.deepEqual(summary(await surveyFolder(root)), [
      ["apps/api", at("api")],
      ["apps/jobs", "no-database"],
      ["billing", at("billing")],
      ["broken", "settings"],
    ]);
  });

  it("may be listed in one file, which gives them their defaults", async () => {
    const projects = [
      { name: "a", model: "a.sql" },
      { name: "b", model: "b.sql", url: at("b"), ignore: ["y"] },
    ];
    const root = folderWith(settings({ url: at("a"), ignore: ["x"], projects }));
    addIgnorePatterns({ root, name: "b" }, ["z"]);
    const found = (await findProjects(root)).map(({ name, database, ignore }) => [name, database.url, ignore]);
    assert.deepEqual(found, [
      ["a", at("a"), ["x"]],
      ["b", at("b"), ["x", "y", "z"]],
    ]);
    assert.deepEqual(
      (await findProjects(root, { model: "b.sql" })).map(({ name }) => name),
      ["b"],
    );
    assert.match((await problemOf(findProjects(root, { project: "c" }))).cure, /a, b/);
  });

  it("do not share a database unasked, as each would drop the other's tables", async () => {
    const files = { "a/go.mod": "", "a/schema.sql": "", "b/go.mod": "", "b/schema.sql": "" };
    const root = repositoryWith({ ".env": `DATABASE_URL=${at("shop")}`, ...files });
    const findings = await surveyFolder(root);
    assert.deepEqual(summary(findings), [
      ["a", "ambiguous"],
      ["b", "ambiguous"],
    ]);
    writeSetup(findings[1], { model: (await modelCandidates(findings[1]))[0].value });
    assert.deepEqual(summary(await surveyFolder(root)), [["b", at("shop")]]);
  });

  it("ask once where there are several databases, and write down no password", async () => {
    const service = (port) => `{image: postgres, ports: ["${port}:5432"], environment: {POSTGRES_PASSWORD: secret}}`;
    const files = {
      ".env": "MAIN_DB=postgres://app:secret@localhost:6001/main",
      "compose.yaml": `services: {db: ${service(6002)}, db-test: ${service(6003)}}`,
    };
    const urls = [];
    for (const index of [0, 1]) {
      const root = folderWith({ ...SCHEMA, ...files });
      const [finding] = await surveyFolder(root);
      const candidates = await databaseCandidates(finding);
      assert.deepEqual([finding.problem.code, candidates.length], ["ambiguous", 2]);
      writeSetup(finding, { database: candidates[index].value });
      urls.push((await findProjects(root))[0].database.url);
      assert.doesNotMatch(textOf(root) + JSON.stringify([finding, candidates]), /secret/);
    }
    assert.deepEqual(urls, [
      "postgres://app:secret@localhost:6001/main",
      "postgres://postgres:secret@localhost:6002/postgres",
    ]);
  });

  it("keep a typed password apart from the URL", () => {
    const place = { root: folderWith(), name: "" };
    assert.deepEqual(typedDatabase(place, "postgres://app:s%40@localhost:6001/shop?schema=a"), {
      choice: { url: `${at("shop")}?schema=a` },
      password: "s@",
    });
    assert.deepEqual(typedDatabase(place, "postgres://localhost/shop"), {
      choice: { url: "postgres://localhost/shop" },
    });
  });
});
