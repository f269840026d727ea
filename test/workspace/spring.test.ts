import assert from "node:assert/strict";
import { relative } from "node:path";
import { findProjects } from "../../src/project/projects";
import { problem } from "../engine/support";
import { folderWith } from "../support/files";
import { isolateEnvironment } from "./support";

const AT = "src/main/resources";
const url = (name) => `jdbc:postgresql://localhost:6001/${name}`;
const source = (name) => `spring.datasource.url: ${url(name)}\n`;
const on = (profile, name) => `---\nspring.config.activate.on-profile: "${profile}"\n${source(name)}`;
const yaml = (text, more = {}) => ({ [`${AT}/application.yml`]: text, ...more });
const pom = (xml) => ({ "pom.xml": `<project>${xml}</project>` });

async function found(files, variables = "") {
  const env = `DATABASE_URL=postgres://me@localhost:6001/fallback\n${variables}`;
  const root = folderWith({ "pom.xml": "", [`${AT}/db/migration/V1__a.sql`]: "", ".env": env, ...files });
  return (await findProjects(root))[0];
}

const DATABASES = {
  "the active profile's document": [
    yaml(`spring.profiles.active: mine\n${source("a")}${on("mine", "right")}${on("dev", "b")}`),
  ],
  "the profile of a variable": [
    yaml(`spring.profiles.active: b\n${on("b", "b")}${on("c", "right")}`),
    "SPRING_PROFILES_ACTIVE=c",
  ],
  "the default of a variable": [yaml(`spring.profiles.active: \${STAGE:b}\n${source("a")}${on("b", "right")}`)],
  "the last profile's file, and no file of an inactive one": [
    yaml("spring.profiles.active: [b, c]", {
      [`${AT}/application-b.yml`]: source("b"),
      [`${AT}/application-c.yml`]: source("right"),
      [`${AT}/application-local.yml`]: source("d"),
    }),
  ],
  "a group and an expression": [
    yaml(`spring.profiles: { active: b, group: { b: [c] } }\n${on("c & !(d | e)", "right")}${on("!c", "d")}`),
  ],
  "a later document of a properties file, in the older form": [
    {
      [`${AT}/application.properties`]: `spring.profiles.active=b\n${source("a")}#---\nspring.profiles=b\n${source("right")}`,
    },
  ],
  "a property that a profile changes": [
    yaml(`shop.name: a\n${source("${shop.name}")}`, { [`${AT}/application-dev.yml`]: "shop.name: right" }),
  ],
  "the profile that an imported file activates, in a variant of that file": [
    yaml(`spring.config.import: classpath:db.yml\n${source("a")}`, {
      [`${AT}/db.yml`]: `spring.profiles.active: b\n${source("c")}`,
      [`${AT}/db-b.yml`]: source("right"),
    }),
  ],
  "no default profile where one is included": [
    yaml(`spring.profiles.include: b\n${source("right")}${on("default", "a")}`),
  ],
  "the last folder in config": [
    yaml(source("a"), { "config/b/application.yml": source("b"), "config/c/application.yml": source("right") }),
  ],
  "an imported file": [
    yaml(`spring.config.import: classpath:db.yml\n${source("a")}`, { [`${AT}/db.yml`]: source("right") }),
  ],
  "the profile that Maven fills in": [
    yaml(
      `spring.profiles.active: @stage@\n${on("b", "right")}${on("c", "c")}`,
      pom(`<profiles><profile><properties><stage>c</stage></properties></profile>
        <profile><activation><activeByDefault>true</activeByDefault></activation><properties><stage>b</stage></properties></profile></profiles>`),
    ),
  ],
  "the plain settings, where no profile could change them": [
    yaml(`spring.profiles.active: \${STAGE}\n${source("right")}`, { [`${AT}/application-b.yml`]: "server.port: 1" }),
  ],
  "Quarkus's profile for development": [
    {
      [`${AT}/application.properties`]: `%dev,test.quarkus.datasource.jdbc.url=${url("right")}\nquarkus.datasource.jdbc.url=${url("a")}`,
    },
  ],
  "a script's option": [
    {
      "flyway.conf": `flyway.url=${url("a")}`,
      Makefile: `migrate:\n\tflyway -url=${url("right")} -placeholders.a=b migrate\n`,
    },
  ],
  "Gradle's plugin": [{ "build.gradle": `flyway {\n  url = '${url("right")}' // ours\n  schemas = ['a', 'b']\n}` }],
};

const UNKNOWN = {
  "a profile from a variable that is not set": yaml(`spring.profiles.active: \${STAGE}\n${source("a")}${on("b", "b")}`),
  "a profile that Maven does not give": yaml(`spring.profiles.active: "@stage@"`, {
    [`${AT}/application-b.yml`]: source("b"),
  }),
  "a config server": yaml(`spring.config.import: configserver:http://settings.invalid\n${source("a")}`),
  "a property that names itself": yaml(source("${spring.datasource.url}")),
  "Gradle's code": { "build.gradle": "flyway {\n  url = findProperty('url')\n}" },
};

describe("the database of a Flyway project", () => {
  isolateEnvironment();

  for (const [what, [files, variables]] of Object.entries(DATABASES))
    it(`is that of ${what}`, async () => assert.match((await found(files, variables)).database.url, /\/right$/));

  for (const [what, files] of Object.entries(UNKNOWN))
    it(`is unknown with ${what}`, () => assert.rejects(found(files), problem("no-database", /--url/)));

  it("has the table, the placeholders and the locations of Maven's plugin", async () => {
    const { root, configured } = await found({
      ...pom(`<properties><site>hill</site></properties><plugin><artifactId>flyway-maven-plugin</artifactId><configuration>
        <table>steps</table><placeholders><site>\${site}</site></placeholders>
        <locations><location>filesystem:sql/r?/pg</location></locations></configuration></plugin>`),
      ...Object.fromEntries(["r1/pg", "r2/pg", "r2/h2"].map((folder) => [`sql/${folder}/V1__a.sql`, ""])),
    });
    assert.deepEqual([configured.historyTable, configured.placeholders], ["steps", { site: "hill" }]);
    assert.deepEqual(configured.locations.map((each) => relative(root, each).replaceAll("\\", "/")).sort(), [
      "sql/r1/pg",
      "sql/r2/pg",
    ]);
  });
});

describe("Flyway's settings in the user's home", () => {
  isolateEnvironment();

  const CASES = {
    "count beside the project's own file": [{ "flyway.conf": "flyway.table=steps" }, "home"],
    "count for a script's call": [{ Makefile: "up:\n\tflyway migrate" }, "home"],
    "give way to the project's own file": [{ "flyway.conf": `flyway.url=${url("own")}` }, "own"],
    "do not count for an application": [yaml(source("own")), "own"],
    "do not count where nothing says that the command line is used": [{}, "fallback"],
  };
  for (const [claim, [files, database]] of Object.entries(CASES)) {
    it(claim, async () => {
      process.env.HOME = folderWith({ "flyway.conf": `flyway.url=${url("home")}` });
      assert.equal(new URL((await found(files)).database.url).pathname, `/${database}`);
    });
  }
});
