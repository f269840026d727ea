import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { lockstep } from "../cli/support";
import { ormsFolder } from "../model/tools";
import { createDatabase, query } from "../support/postgres";
import { commit, git, repositoryWith } from "../workspace/support";

const IGNORED = "node_modules\n__pycache__\nlog\ntmp\nstorage\nobj\nbin/Debug\n*/bin\n";

/** A repository of `framework` with no lockstep.json, whose own tool has built the database on main. */
export async function projectOf(framework, more?) {
  const url = await createDatabase();
  const place = { url, port: Number(new URL(url).port), name: new URL(url).pathname.slice(1) };
  const root = repositoryWith({
    ".gitignore": IGNORED,
    "package.json": "{}",
    ...framework.base(place),
    ...more?.(place),
  });
  symlinkSync(join(ormsFolder(), "node_modules"), join(root, "node_modules"), "junction");
  const table = framework.table ?? "pets";
  const project = {
    ...{ ...place, root, table },
    git: (...args) => git(root, ...args),
    sql: (sql) => query(url, sql.replaceAll("$pets", table)),
    rows: async () =>
      (await project.sql("SELECT * FROM $pets ORDER BY 1")).map((row) => ({ ...row, id: Number(row.id) })),
    tool([program, ...args]) {
      const { status, stdout, stderr } = spawnSync(program, args, { cwd: root, encoding: "utf8" });
      assert.equal(status, 0, stdout + stderr);
      return stdout;
    },
    migrate() {
      project.tool(framework.migrate);
      commit(root, {});
    },
    branch(name, files, from = "main") {
      project.git("switch", "--create", name, from);
      commit(root, files);
    },
    async run(expected, ...args) {
      const { code, stdout, stderr } = await lockstep(root, [...args, "--allow-command"], project.env);
      assert.equal(code, expected, stdout + stderr);
      return stdout + stderr;
    },
    env: {},
    /** Afterwards neither Lockstep nor the tool has anything left to do, and no file has changed. */
    async sync(branch?) {
      if (branch) project.git("switch", branch);
      const said = await project.run(0, "apply", "--yes");
      await project.run(0, "check");
      assert.equal(project.git("status", "--porcelain"), "");
      assert.match(project.tool(framework.status[0]), framework.status[1]);
      return said;
    },
  };
  project.migrate();
  return project;
}

/** The stories that every framework must get right. */
export function siblingStories(framework) {
  async function withSiblings() {
    const project = await projectOf(framework);
    await project.sql("INSERT INTO $pets (name) VALUES ('Ann'), ('Bobby'), ('Cy')");
    await project.run(0, "check");
    project.branch("second", framework.second);
    project.branch("first", framework.first);
    return project;
  }
  const pets = (...rows) => rows.map((row, at) => ({ id: at + 1, ...row }));

  it("switches between siblings with a rename and a backfill, and leaves no trace", async () => {
    const project = await withSiblings();
    await project.sync();
    await project.sql("UPDATE $pets SET slug = 'edited' WHERE id = 2");
    await project.sync("second");
    assert.deepEqual(
      await project.rows(),
      pets({ name: "Ann", age: 3 }, { name: "Bobby", age: 5 }, { name: "Cy", age: 2 }),
    );
    await project.sql("INSERT INTO $pets (name, age) VALUES ('Di', 9)");
    await project.sync("first");
    const slugs = { Ann: "ann", Bobby: "edited", Cy: "cy", Di: "di" };
    assert.deepEqual(
      await project.rows(),
      pets(...Object.entries(slugs).map(([name, slug]) => ({ title: `${name}!`, slug }))),
    );
  });

  it("takes back what the tool itself has run on a branch that Lockstep never saw, and does nothing twice", async () => {
    const project = await withSiblings();
    project.migrate();
    assert.match(await project.sync("second"), /The project's tool ran .*, a program that reads rows/);
    assert.deepEqual(
      await project.rows(),
      pets({ name: "Ann!", age: 4 }, { name: "Bobby!", age: 6 }, { name: "Cy!", age: 3 }),
    );
    await project.sql("INSERT INTO $pets (name) VALUES ('Di')");
    await project.sync("first");
    assert.deepEqual(
      await project.rows(),
      pets(...["Ann", "Bobby", "Cy", "Di"].map((name) => ({ title: `${name}!`, slug: name.toLowerCase() }))),
    );
  });

  it("is undone, with its history", async () => {
    const project = await withSiblings();
    await project.sync();
    await project.run(0, "undo", "--yes");
    assert.deepEqual(await project.rows(), pets({ name: "Ann" }, { name: "Bobby" }, { name: "Cy" }));
    project.git("switch", "main");
    await project.run(0, "check");
  });
}
