// The guard decides before any connection, so nothing here contacts the hosts that it names.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import {
  checkAccess,
  commandApproval,
  ConsentNeeded,
  grantConsent,
  protect,
  revokeConsents,
  unprotect,
} from "../../src/project/guard";
import { findProjects } from "../../src/project/projects";
import { folderWith } from "../support/files";
import { git, isolateEnvironment, problemOf, repositoryWith, SCHEMA, settings } from "./support";

const LOCAL = "postgres://app@localhost:6001/shop";
const REMOTE = "postgres://app@db.invalid:6001/shop";
const projectAt = async (root, overrides?) => (await findProjects(root, overrides))[0];
const projectWith = (files, overrides?) => projectAt(folderWith({ ...SCHEMA, ...files }), overrides);

async function consentAskedBy(work) {
  const error = await work.then(
    () => assert.fail("Nothing was asked."),
    (thrown) => thrown,
  );
  assert.ok(error instanceof ConsentNeeded, error);
  return error.consent;
}

describe("consent for a host", () => {
  isolateEnvironment();

  for (const host of [
    "localhost",
    "LOCALHOST",
    "127.0.0.1",
    "127.8.0.1",
    "[::1]",
    "[::ffff:127.0.0.1]",
    "%2Frun%2Fpg",
  ]) {
    it(`is not needed for ${host}`, async () => {
      await assert.doesNotReject(
        checkAccess(await projectWith({}, { url: `postgres://app@${host}:6001/shop` }), {}, "write"),
      );
    });
  }

  const ELSEWHERE = {
    "a name": settings({ url: REMOTE }),
    "an address": settings({ url: "postgres://app@192.0.2.1/shop" }),
    "a name that begins like loopback": settings({ url: "postgres://app@127.0.0.1.invalid/shop" }),
    "a name that begins with localhost": settings({ url: "postgres://app@localhost.invalid/shop" }),
    "a user called localhost": settings({ url: "postgres://localhost@db.invalid/shop" }),
    "?host=": settings({ url: `${LOCAL}?host=db.invalid` }),
    "?hostaddr=": settings({ url: `${LOCAL}?hostaddr=192.0.2.1` }),
    "a pipe on another machine": settings({ url: `${LOCAL}?host=//db.invalid/pipe` }),
    "PGHOST in .env": { ...settings({ url: "postgres:///shop" }), ".env": "PGHOST=db.invalid" },
    "the scratch server": settings({ url: LOCAL, scratchUrl: REMOTE }),
    "a Compose port on another address": {
      "compose.yaml":
        "services: {db: {image: postgres, ports: ['192.0.2.1:6001:5432'], environment: {POSTGRES_DB: shop}}}",
    },
  };
  for (const [name, files] of Object.entries(ELSEWHERE)) {
    it(`is needed for ${name}`, async () => {
      const problem = await problemOf(checkAccess(await projectWith(files), {}, "read"));
      assert.equal(problem.code, "host-not-confirmed");
      assert.match(problem.cure, /--allow-host/);
    });
  }

  it("follows pg's own choice of host, whoever made the URL", async () => {
    const project = await projectWith(settings({ url: `${LOCAL}?connectionString=${encodeURIComponent(REMOTE)}` }));
    assert.equal(project.database.url, LOCAL);
    process.env.PGHOST = "db.invalid";
    for (const url of ["postgres://app@/shop?port=6001", `${LOCAL}?connectionString=${encodeURIComponent(REMOTE)}`]) {
      const consent = await consentAskedBy(
        checkAccess({ ...project, database: { ...project.database, url } }, {}, "read"),
      );
      assert.equal(consent.subject, "db.invalid:6001/shop");
    }
  });

  it("is given for one run by the flag, which stores nothing", async () => {
    const project = await projectWith(settings({ url: REMOTE }));
    await checkAccess(project, { allowHost: true }, "write");
    await consentAskedBy(checkAccess(project, { allowCommand: true }, "read"));
  });

  it("is stored with the user, for one folder and one target", async () => {
    const moved = { host: REMOTE.replace("db.", "prod."), port: REMOTE.replace("6001", "6002"), name: `${REMOTE}2` };
    const branches = Object.fromEntries(Object.entries(moved).map(([name, url]) => [name, settings({ url })]));
    const root = repositoryWith({ ...SCHEMA, ...settings({ url: REMOTE }) }, branches);
    const before = readdirSync(root, { recursive: true });
    const project = await projectAt(root);
    grantConsent(project, await consentAskedBy(checkAccess(project, {}, "read")));
    await checkAccess(project, {}, "write");
    assert.deepEqual(readdirSync(root, { recursive: true }), before);

    await consentAskedBy(checkAccess(await projectWith(settings({ url: REMOTE })), {}, "read"));
    for (const branch of Object.keys(moved)) {
      git(root, "switch", branch);
      await consentAskedBy(checkAccess(await projectAt(root), {}, "read"));
    }
    revokeConsents(project);
    await consentAskedBy(checkAccess(project, {}, "read"));
  });

  it("cannot be brought along by a branch that points LOCKSTEP_HOME at its own files", async () => {
    const root = folderWith({ ...SCHEMA, ...settings({ url: REMOTE }), ".env": "LOCKSTEP_HOME=home" });
    const project = await projectAt(root);
    const home = process.env.LOCKSTEP_HOME;
    process.env.LOCKSTEP_HOME = join(root, "home");
    grantConsent(project, await consentAskedBy(checkAccess(project, {}, "read")));
    process.env.LOCKSTEP_HOME = home;
    await consentAskedBy(checkAccess(await projectAt(root), {}, "read"));
  });
});

describe("a protected database", () => {
  isolateEnvironment();
  const refusesWrite = async (project) =>
    assert.equal(
      (await problemOf(checkAccess(project, { allowHost: true, allowCommand: true }, "write"))).code,
      "protected",
    );

  it("is read, never written to, and stays so on a branch without the setting", async () => {
    const lifted = { lifted: settings({ url: LOCAL, protected: false }) };
    const root = repositoryWith({ ...SCHEMA, ...settings({ url: LOCAL, protected: true }) }, lifted);
    await checkAccess(await projectAt(root), {}, "read");
    const marked = await projectAt(root);
    assert.equal((await problemOf(() => unprotect(marked))).code, "protected");
    git(root, "switch", "lifted");
    const project = await projectAt(root);
    await refusesWrite(project);
    unprotect(project);
    await checkAccess(project, {}, "write");
  });

  it("is protected under every spelling and in every folder", async () => {
    protect(await projectWith({}, { url: LOCAL }));
    for (const url of ["postgres://other@127.0.0.1:6001/shop", "postgres://app@:6001/%73hop?host=/run/pg"]) {
      await refusesWrite(await projectWith({}, { url }));
    }
    await checkAccess(await projectWith({}, { url: `${LOCAL}2` }), {}, "write");
  });

  it("is protected when --url names it, and protects no other", async () => {
    const files = settings({ url: LOCAL, protected: true });
    await checkAccess(await projectWith(files, { url: `${LOCAL}2` }), {}, "write");
    await refusesWrite(await projectWith(files, { url: LOCAL }));
    await refusesWrite(await projectWith(settings({ protected: true }), { url: `${LOCAL}3` }));
  });
});

describe("approval of a command", () => {
  isolateEnvironment();

  it("is asked once, and again for a changed command or another folder", async () => {
    const project = await projectWith({}, { url: LOCAL });
    const approve = commandApproval(project, {});
    grantConsent(project, await consentAskedBy(approve("TOKEN=secret make schema")));
    await approve("TOKEN=secret make schema");
    assert.equal((await problemOf(approve("TOKEN=secret make schema all"))).code, "command-not-approved");
    await consentAskedBy(commandApproval(await projectWith({}, { url: LOCAL }), {})("TOKEN=secret make schema"));

    const stored = readdirSync(process.env.LOCKSTEP_HOME, { recursive: true, withFileTypes: true }).filter((entry) =>
      entry.isFile(),
    );
    assert.equal(stored.length, 1);
    assert.doesNotMatch(readFileSync(join(stored[0].parentPath, stored[0].name), "utf8"), /secret/);
  });

  it("is given for one run by its own flag only", async () => {
    const project = await projectWith({}, { url: LOCAL });
    await commandApproval(project, { allowCommand: true })("make schema");
    await consentAskedBy(commandApproval(project, { allowHost: true })("make schema"));
  });
});
