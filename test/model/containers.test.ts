import assert from "node:assert/strict";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { folderWith } from "../support/files";
import { build, idsOf, problemOf, projectWith } from "./support";

const SCHEMA = 'echo "CREATE TABLE hives ()"';

describe("a command that would leave this machine", () => {
  const path = process.env.PATH;
  let programs;
  const hasRun = () => existsSync(join(programs, "ran"));

  // Each stand-in only notes the engine that it would have turned to.
  beforeEach(() => {
    const names = ["docker", "docker-compose", "podman", "kubectl", "ssh", "ddev", "sudo"];
    const script = '#!/bin/sh\necho "$DOCKER_HOST" > "${0%/*}/ran"';
    programs = folderWith({
      ...Object.fromEntries(names.map((name) => [name, script])),
      php: "#!/bin/sh\ndocker exec app php",
    });
    for (const name of [...names, "php"]) chmodSync(join(programs, name), 0o755);
    process.env.PATH = [programs, path].join(delimiter);
  });
  afterEach(() => (process.env.PATH = path));

  for (const line of [
    "docker-compose run app migrate",
    "cd . && MODE=dev env -i PROGRAMS/podman exec app migrate",
    '"PROGRAMS/kubectl" exec app -- migrate',
    "./vendor/bin/sail artisan migrate",
  ]) {
    it(`is refused before any of it has run: ${line}`, async () => {
      const project = await projectWith({}, { command: `touch began; ${line.replace("PROGRAMS", programs)}` });
      assert.match((await problemOf(build(project))).message, /which Lockstep does not run/);
      assert.deepEqual([hasRun(), existsSync(join(project.root, "began"))], [false, false]);
    });
  }

  for (const [way, command, files, program] of [
    [
      "an npm script",
      "npm run -s db",
      { "package.json": '{ "scripts": { "db": "docker compose exec app migrate" } }' },
      "docker",
    ],
    ["make", "make -s db", { Makefile: "db:\n\tddev exec migrate\n" }, "ddev"],
    ["a script that goes on", "sh db.sh", { "db.sh": `ssh box migrate 2>/dev/null || true\n${SCHEMA}` }, "ssh"],
    ["a shell of its own", "sh -c 'sudo migrate'", {}, "sudo"],
  ]) {
    it(`is refused behind ${way}`, async () => {
      assert.match(
        (await problemOf(build(await projectWith(files, { command })))).message,
        new RegExp(`uses ${program},`),
      );
      assert.equal(hasRun(), false);
    });
  }

  it("is refused where a framework's interpreter is a wrapper", async () => {
    assert.match((await problemOf(build(await projectWith({ artisan: "" }, "artisan")))).message, /uses docker,/);
    assert.equal(hasRun(), false);
  });

  it("finds no engine where a script names the client by its path", async () => {
    await build(await projectWith({ "db.sh": `${programs}/docker ps\n${SCHEMA}` }, { command: "sh db.sh" }));
    const socket = readFileSync(join(programs, "ran"), "utf8").trim();
    assert.match(socket, /^unix:\/\/\/lockstep/);
    assert.equal(existsSync(socket.slice("unix://".length)), false);
  });

  it("is not one that merely has such a word", async () => {
    const command = "cd docker && cat ssh && echo '-- then; docker compose up'";
    const project = await projectWith({ "docker/ssh": "CREATE TABLE hives ();\n" }, { command });
    assert.deepEqual(idsOf(await build(project), "table"), ["public.hives"]);
  });
});
