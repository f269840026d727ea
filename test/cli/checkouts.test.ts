// A model that is only partly on disk.
import assert from "node:assert/strict";
import { join } from "node:path";
import { commit, git, repositoryWith } from "../workspace/support";
import { project } from "./support";

const table = (name) => `CREATE TABLE ${name} (id int PRIMARY KEY);`;

describe("a sparse checkout", () => {
  it("is refused while it leaves out part of the model, and not for other files", async () => {
    const files = { "schema/a/hulls.sql": table("hulls"), "schema/b/masts.sql": table("masts"), "web/page.txt": "" };
    const { root, run, sync, has } = await project("", files);
    await sync();
    git(root, "sparse-checkout", "set", "--cone", "schema/a");
    assert.match(await run(1, "apply", "--yes"), /leaves out schema\/b\/masts\.sql/);
    assert.equal(await has("masts"), true);
    git(root, "sparse-checkout", "add", "schema/b");
    await run(0, "check");
  });
});

describe("a submodule", () => {
  async function withSubmodule() {
    const shared = repositoryWith({ "migrations/001_hulls.sql": table("hulls") });
    const made = await project("", {});
    git(made.root, "-c", "protocol.file.allow=always", "submodule", "add", shared, "db");
    commit(made.root, {});
    await made.sync();
    return { ...made, submodule: join(made.root, "db") };
  }

  it("is refused while its migrations are not those of the branch's commit", async () => {
    const { root, submodule, run, sync, has } = await withSubmodule();
    git(root, "switch", "--create", "masts");
    commit(submodule, { "migrations/002_masts.sql": table("masts") });
    assert.match(await run(1, "check"), /git add db/);
    commit(root, {});
    await sync();
    git(root, "switch", "main");
    assert.match(await run(1, "check"), /The submodule db is at \w+, and this branch has its model at/);
    git(root, "submodule", "update");
    await sync();
    assert.equal(await has("masts"), false);
  });

  it("may be at another commit that has the same migrations", async () => {
    const { submodule, run } = await withSubmodule();
    commit(submodule, { "README.md": "Boats" });
    await run(0, "check");
  });
});
