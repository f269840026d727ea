import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { modelFiles } from "../../src/discovery/models";
import { build, idsOf, objectOf, projectWith } from "../model/support";
import { ormsFolder } from "../model/tools";
import { writeFiles } from "../support/files";

/** Differs with every load, so an equal stamp shows that a model came from the cache. */
const STAMP = "CREATE TABLE stamp (); DO $$ BEGIN EXECUTE format('COMMENT ON TABLE stamp IS %L', random()); END $$";

/**
 * `files` make a project whose migrations are not where its framework usually has them. One of them runs the text of
 * stamp.txt, makes the table that the variable EXTRA_TABLE names, and makes `flagged` if there is a file flags/on.
 * `later` adds a migration that makes the table `later`. `starting(command)` adds one that runs what a shell command prints.
 */
export function keyedByReads({ framework, model, files, later, starting }) {
  async function startProject() {
    const base = framework.base({ url: "postgres://postgres@127.0.0.1/zoo", port: 5432, name: "zoo" });
    const own = { "package.json": "{}", "stamp.txt": STAMP, "flags/off": "", "notes/todo.txt": "" };
    const project = await projectWith({ ...base, ...own, ...files }, model);
    symlinkSync(join(ormsFolder(), "node_modules"), join(project.root, "node_modules"), "junction");
    const stampOf = async () => objectOf(await build(project), "table:public.stamp").comment;
    const has = async (table) => idsOf(await build(project), "table").includes(`public.${table}`);
    return { project, stampOf, has };
  }

  for (const command of ["cat piped.sql", "sh print.sh"]) {
    it(`is built again after a change of a file that a migration reads by ${command}`, async () => {
      const { project, has } = await startProject();
      writeFiles(project.root, {
        ...starting(command),
        "print.sh": "cat piped.sql",
        "piped.sql": "CREATE TABLE one ()",
      });
      assert.deepEqual([await has("one"), await has("two")], [true, false]);
      writeFiles(project.root, { "piped.sql": "CREATE TABLE two ()" });
      assert.ok(await has("two"));
    });
  }

  it("is built again after a change of anything that the tool read, and only then", async () => {
    const { project, stampOf, has } = await startProject();

    // The first run may leave files of the framework's own.
    await stampOf();
    const stamp = await stampOf();
    writeFiles(project.root, { "notes/todo.txt": "Feed the otters." });
    assert.equal(await stampOf(), stamp);

    const watched = await modelFiles(project);
    const folder = dirname(join(project.root, Object.keys(later)[0])) + sep;
    for (const path of [join(project.root, "stamp.txt"), folder]) assert.ok(watched.includes(path), path);

    writeFiles(project.root, later);
    assert.ok(await has("later"));
    writeFiles(project.root, { "stamp.txt": `${STAMP}; CREATE TABLE edited ()` });
    assert.ok(await has("edited"));
    writeFiles(project.root, { "flags/on": "" });
    assert.ok(await has("flagged"));
    process.env.EXTRA_TABLE = "named";
    assert.ok(await has("named").finally(() => delete process.env.EXTRA_TABLE));
  });
}
