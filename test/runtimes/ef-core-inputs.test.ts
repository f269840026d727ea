import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { digestOfInputs } from "../../src/model/inputs/input";
import { inputsOfBuild, reportingTo } from "../../src/tools/ef-core/inputs";
import { folderWith, writeFiles } from "../support/files";
import { repositoryWith } from "../workspace/support";

describe("the inputs of a .NET build", () => {
  it("are also what it takes from outside its folder, and no other file", async function () {
    this.timeout(300_000);
    const root = repositoryWith({
      "Data/Data.csproj": `<Project Sdk="Microsoft.NET.Sdk"><Import Project="../build/flags.props" />
        <PropertyGroup><TargetFramework>net10.0</TargetFramework><NuGetAudit>false</NuGetAudit></PropertyGroup>
        <ItemGroup><Compile Include="../Shared/**/*.cs" /><EmbeddedResource Include="../views/otters.view" /></ItemGroup></Project>`,
      "build/flags.props": "<Project />",
      "Shared/Steps/One.cs": 'class One { public string Seed() => System.IO.File.ReadAllText("../seeds/otters.csv"); }',
      "views/otters.view": "",
      "seeds/otters.csv": "",
    });
    const startup = join(root, "Data/Data.csproj");
    const reports = folderWith({});
    const env = { ...process.env, ...reportingTo(reports), DOTNET_CLI_TELEMETRY_OPTOUT: "1" };
    execFileSync("dotnet", ["build", startup, "--disable-build-servers"], { env });
    const inputs = await inputsOfBuild({ project: startup, startup, contexts: [], inputs: [] }, reports);
    const isSeen = (file) => {
      const before = digestOfInputs(inputs);
      writeFiles(root, { [file]: "changed" });
      return digestOfInputs(inputs) !== before;
    };
    const read = [
      "build/flags.props",
      "Shared/Steps/Two.cs",
      "Shared/More/Three.cs",
      "views/otters.view",
      "seeds/otters.csv",
    ];
    assert.deepEqual([...read, "README.md", "Data/obj/other.cs"].filter(isSeen), read);
  });
});
