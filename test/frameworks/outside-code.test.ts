import assert from "node:assert/strict";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { grantConsent } from "../../src/project/guard";
import { lockstep } from "../cli/support";
import { installTools } from "../model/tools";
import { folderWith } from "../support/files";
import { isolateEnvironment } from "../workspace/support";
import { knex } from "./projects";
import { projectOf } from "./support";

describe("a stranger's migration that the tool has run", function () {
  this.timeout(240_000);
  before(installTools);
  isolateEnvironment();

  it("is not built from its commit, to take it back, until the user approves that commit", async () => {
    const project = await projectOf(knex);
    const { root, git } = project;
    const asked = async () => JSON.parse((await lockstep(root, ["check", "--json"])).stdout).problem.consent;
    grantConsent(project, await asked());
    const sign = join(folderWith(), "ran");
    const code = `require("fs").writeFileSync(${JSON.stringify(sign)}, "");\n${knex.second["migrations/3_age.js"]}`;
    project.branch("source", { "migrations/3_age.js": code });
    // As a fetch leaves it: the commit is there, and no reflog says that it was made here.
    git("switch", "--create", "request");
    git("branch", "--delete", "source");
    git("reflog", "expire", "--expire=all", "HEAD");
    project.tool(knex.migrate);
    git("switch", "main");
    rmSync(sign);

    assert.match((await lockstep(root, ["hook", "run"])).stderr, /did not check/);
    const consent = await asked();
    assert.equal(existsSync(sign), false);
    assert.equal(consent.outsideCode.tip, git("rev-parse", "request"));
    grantConsent(project, consent);
    assert.match((await lockstep(root, ["hook", "run"])).stderr, /away from this branch/);
    assert.equal(existsSync(sign), true);
  });
});
