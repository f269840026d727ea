// `dotnet ef` writes the migrations, and is the referee.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { projectOf } from "../frameworks/support";
import { installTools } from "../model/tools";
import { writeFiles } from "../support/files";
import { createDatabase, query } from "../support/postgres";
import { commit } from "../workspace/support";

process.env.DOTNET_CLI_TELEMETRY_OPTOUT = "1";

const VERSION = "10.0.15";
const reference = (name, version = VERSION) => `<PackageReference Include="${name}" Version="${version}" />`;
const csproj = (sdk, ...items) => `<Project Sdk="${sdk}">
  <PropertyGroup><TargetFramework>net10.0</TargetFramework><ImplicitUsings>enable</ImplicitUsings><NuGetAudit>false</NuGetAudit></PropertyGroup>
  <ItemGroup>${items.join("")}</ItemGroup></Project>`;
const context = (fields, seeds = "", name = "Zoo", entity = "Pet") => ({
  [`Data/${name}.cs`]: `using Microsoft.EntityFrameworkCore;
    public class ${entity} { public int Id { get; set; } ${fields.map((field) => `public ${field} { get; set; }`).join(" ")} }
    public class ${name}Context(DbContextOptions<${name}Context> options) : DbContext(options) {
      public DbSet<${entity}> ${entity}s => Set<${entity}>();
      protected override void OnModelCreating(ModelBuilder model) { ${seeds} } }`,
});

/** A startup project apart from that of the migrations. */
function application({ contexts = ["Zoo"], options = "", history = "" } = {}) {
  const add = (name) => `builder.Services.AddDbContext<${name}Context>(it =>
    it.UseNpgsql(builder.Configuration.GetConnectionString("Main"), npgsql => { ${history} })${options});`;
  return {
    base: ({ port, name }) => ({
      ".config/dotnet-tools.json": JSON.stringify({
        version: 1,
        isRoot: true,
        tools: { "dotnet-ef": { version: VERSION, commands: ["dotnet-ef"] } },
      }),
      "Data/Data.csproj": csproj(
        "Microsoft.NET.Sdk",
        reference("Npgsql.EntityFrameworkCore.PostgreSQL", "10.0.3"),
        reference("Microsoft.EntityFrameworkCore.Relational"),
        reference("EFCore.NamingConventions", "10.0.1"),
      ),
      "Web/Web.csproj": csproj(
        "Microsoft.NET.Sdk.Web",
        reference("Microsoft.EntityFrameworkCore.Design"),
        '<ProjectReference Include="..\\Data\\Data.csproj" />',
      ),
      "Web/Program.cs": `using Microsoft.EntityFrameworkCore;
        var builder = WebApplication.CreateBuilder(args); ${contexts.map(add).join("")} builder.Build().Run();`,
      "Web/appsettings.json": JSON.stringify({
        ConnectionStrings: { Main: "Host=127.0.0.1;Port=1;Database=production", Cache: "localhost:6379" },
      }),
      "Web/appsettings.Development.json": JSON.stringify({
        ConnectionStrings: { Main: `Server=127.0.0.1:${port};DB=${name};UID=postgres` },
      }),
      ...context(["string Name"]),
    }),
    migrate: ["dotnet", "tool", "restore"],
    status: [["dotnet", "--version"], /\d/],
  };
}

async function projectWith(settings?, more?) {
  const project = await projectOf(application(settings), more);
  const build = () => project.tool(["dotnet", "build", "Web", "--disable-build-servers"]);
  const ef = (...args) =>
    project.tool(["dotnet", "ef", ...args, "--project", "Data", "--startup-project", "Web", "--no-build"]);
  /** `edit` changes the text of the new migration. */
  function add(name, files = {}, edit = (text) => text, ...args) {
    writeFiles(project.root, files);
    build();
    ef("migrations", "add", name, ...args);
    const folder = join(project.root, "Data");
    const file = readdirSync(folder, { recursive: true }).find((each) => each.endsWith(`_${name}.cs`));
    writeFileSync(join(folder, file), edit(readFileSync(join(folder, file), "utf8")));
    commit(project.root, {});
  }
  const update = (...args) => (build(), ef("database", "update", ...args));
  async function sync(branch?, ...args) {
    const said = await project.sync(branch);
    assert.match(update(...args), /No migrations were applied/);
    assert.doesNotMatch(ef("migrations", "list", ...args), /Pending/);
    return said;
  }
  return { ...project, add, update, sync };
}

/** Puts SQL at the end of Up, and leaves no Down. */
const withSql = (sql) => (text) =>
  text.replace(
    /\}\s*\/\/\/ <inheritdoc \/>\s*protected override void Down[^]*/,
    () => `migrationBuilder.Sql(${JSON.stringify(sql)}); } } }`,
  );
const SCHEMA = `SELECT table_name, column_name, data_type, is_nullable, column_default FROM information_schema.columns
  WHERE table_schema = 'public' ORDER BY 1, 2`;

describe("EF Core", function () {
  this.timeout(900_000);
  before(installTools);

  describe("with two siblings", () => {
    let project;
    const pets = () => project.sql('SELECT * FROM "Pets" ORDER BY "Id"');
    const SEED = 'model.Entity<Pet>().HasData(new Pet { Id = 100, Name = "Seed" });';

    before(async () => {
      project = await projectWith();
      project.add("Start");
      project.update();
      await project.sql(`INSERT INTO "Pets" ("Name") VALUES ('Ann')`);
      project.git("switch", "--create", "older");
      project.add(
        "Age",
        context(["string Name", "int Age"], SEED),
        withSql('UPDATE "Pets" SET "Age" = "Age" + length("Name")'),
      );
      project.git("switch", "--create", "newer", "main");
      project.add("Title", context(["string Title"]));
      project.add(
        "Slug",
        context(["string Title", "string Slug"]),
        withSql('UPDATE "Pets" SET "Slug" = lower("Title");'),
      );
      project.update();
    });

    it("goes to one while the database has the other's migrations, runs seeds and SQL once, and comes back", async () => {
      await project.sql(`UPDATE "Pets" SET "Slug" = 'edited'`);
      await project.sync("older");
      assert.deepEqual(await pets(), [
        { Id: 1, Name: "Ann", Age: 3 },
        { Id: 100, Name: "Seed", Age: 4 },
      ]);
      await project.sync("newer");
      assert.deepEqual(await pets(), [{ Id: 1, Title: "Ann", Slug: "edited" }]);
    });

    it("gives what a fresh update gives after they are merged, with the pending one the older", async () => {
      project.git("switch", "--create", "merged", "newer");
      project.git("merge", "older", "--strategy-option=ours", "--no-edit");
      // As a developer would, it has EF write the snapshot anew, and throws away the migration that comes with that.
      const files = context(["string Title", "string Slug", "int Age"], SEED.replace("Name", "Title"));
      project.git("checkout", "newer", "--", "Data/Migrations/ZooContextModelSnapshot.cs");
      project.add("Snapshot", files, (text) => text.replace(/(void Up\([^)]*\))[^]*/, "$1 { } } }"));
      await project.sync();
      const fresh = await createDatabase();
      project.update(
        "--connection",
        `Host=127.0.0.1;Port=${project.port};Database=${fresh.split("/").at(-1)};Username=postgres`,
      );
      assert.deepEqual(await project.sql(SCHEMA), await query(fresh, SCHEMA));
      assert.deepEqual(await pets(), [
        { Id: 1, Title: "Ann", Slug: "edited", Age: 3 },
        ...(await query(fresh, 'TABLE "Pets"')),
      ]);
    });

    it("names a field that was taken out of a migration by hand, and not out of the model", async () => {
      project.git("switch", "--create", "careless", "main");
      const without = (text) => text.replace(/migrationBuilder\.AddColumn<int>\([^;]*;/, "");
      project.add("Two", context(["string Name", "string Colour", "int? Legs"]), without);
      const { notes } = JSON.parse(await project.run(0, "status", "--json"));
      assert.match(notes.join("\n"), /Legs/);
      assert.doesNotMatch(notes.join("\n"), /Colour/);
    });

    it("says what the compiler says of a build that fails", async () => {
      project.branch("broken", { "Data/Broken.cs": "class Broken : Missing { }" });
      assert.match(await project.run(1, "status"), /dotnet build failed[^]*CS0246.*Missing/);
    });
  });

  it("builds an empty database for two contexts that share a history in snake case, in another schema", async () => {
    const settings = {
      contexts: ["Zoo", "Till"],
      options: ".UseSnakeCaseNamingConvention()",
      history: 'npgsql.MigrationsHistoryTable("steps", "ops");',
    };
    const project = await projectWith(settings, () => context(["int Total"], "", "Till", "Receipt"));
    project.add("Pets", {}, undefined, "--context", "ZooContext");
    project.add("Receipts", {}, undefined, "--context", "TillContext", "--output-dir", "Till");
    await project.sync(undefined, "--context", "ZooContext");
    assert.match(project.update("--context", "TillContext"), /No migrations were applied/);
    assert.equal((await project.sql("SELECT migration_id FROM ops.steps")).length, 2);
  });
});
