import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { writeText } from "../../src/files";
import { programsIn } from "../../src/model/command-words";
import { commandsIn } from "../../src/shell";
import { startupOf } from "../../src/tools/ef-core/msbuild";
import { elementsNamed, parseXml } from "../../src/xml";
import { folderWith } from "../support/files";

describe("a command line", () => {
  for (const [line, commands] of [
    [
      `goose "host=a; b" up && echo 'it|s' # goose down`,
      [
        ["goose", "host=a; b", "up"],
        ["echo", "it|s"],
      ],
    ],
    [
      "tool ${URL:-pg://h/d?a=1&b=2} $NAME\nnext \\\n one",
      [
        ["tool", "${URL:-pg://h/d?a=1&b=2}", "$NAME"],
        ["next", "one"],
      ],
    ],
    ["tool pg://h/d?a=1&b=2 up", [["tool", "pg://h/d?a=1&b=2", "up"]]],
    ["tool $(which db) ${} ${open", [["tool", "$", "(", "which", "db", ")", "${}", "${open"]]],
  ]) {
    it(`has its words: ${JSON.stringify(line)}`, () => assert.deepEqual(commandsIn(line), commands));
  }

  it("names the programs inside a group or a substitution", () => {
    assert.deepEqual(programsIn("{ A=1 a 2>&1; } | (b `c`) && ${RUN} bin/d.exe"), ["a", "b", "c", "d"]);
  });
});

describe("XML", () => {
  it("has its text decoded, and left as text", () => {
    const xml = "<a><!-- <b>x</b> --><b>007</b><constructor/><b><![CDATA[<&amp;>]]></b><b>&lt;&#38;&amp;lt;</b></a>";
    const texts = elementsNamed("b", parseXml(xml, "a.xml")).map(({ text }) => text);
    assert.deepEqual(texts, ["007", "<&amp;>", "<&&lt;"]);
  });

  it("is refused by name if it is nested without end", () => {
    assert.throws(() => parseXml("<a>".repeat(100_000), "pom.xml"), /pom.xml cannot be read as XML/);
  });

  it("gives a C# project's references, however they are written, and none from a comment", async () => {
    const web = (item) => `<Project Sdk='Microsoft.NET.Sdk.Web'><ItemGroup>${item}</ItemGroup></Project>`;
    const root = folderWith({
      "Data/Data.csproj": "<Project/>",
      "Site/Site.csproj": web(`<ProjectReference Label="x" Include='..\\Data\\Data.csproj' />`),
      "Old/Old.csproj": web('<!-- <ProjectReference Include="../Data/Data.csproj" /> -->'),
    });
    assert.equal(await startupOf(join(root, "Data/Data.csproj"), root), join(root, "Site/Site.csproj"));
  });
});

describe("writing a file", () => {
  it("keeps its mode, and replaces a link and not what it leads to", () => {
    const root = folderWith({ private: "old" });
    chmodSync(join(root, "private"), 0o600);
    symlinkSync("private", join(root, "link"));
    writeText(join(root, "private"), "new");
    writeText(join(root, "link"), "other");
    assert.equal(readFileSync(join(root, "private"), "utf8"), "new");
    assert.equal(statSync(join(root, "private")).mode & 0o777, 0o600);
  });

  it("leaves the old one where there is room for only a part", () => {
    const root = folderWith({ file: "old" });
    const write = `require("./src/files.ts").writeText(process.argv[1], "x".repeat(8e6))`;
    const args = ["-c", 'ulimit -f 4096; exec "$@"', "sh", process.execPath, "--import", "tsx", "-e", write];
    assert.throws(() => execFileSync("sh", [...args, join(root, "file")], { stdio: "pipe" }), /Cannot write .*EFBIG/);
    assert.deepEqual([readdirSync(root), readFileSync(join(root, "file"), "utf8")], [["file"], "old"]);
  });
});
