// The smallest project of each framework. Each has three migrations: the first on main, and one on each of two siblings.
// The first sibling renames `name` to `title` and fills `slug` row by row. The second adds `age`, and sets it.

const PYTHON = "/usr/bin/python3";

export const django = {
  table: "zoo_pet",
  base: ({ port, name }) => ({
    "manage.py": `import os, django.core.management as management
os.environ.setdefault("DJANGO_SETTINGS_MODULE", "settings")
management.execute_from_command_line()`,
    "settings.py": `SECRET_KEY = "x"
INSTALLED_APPS = ["django.contrib.contenttypes", "django.contrib.auth", "zoo"]
DATABASES = {"default": dict(ENGINE="django.db.backends.postgresql", HOST="127.0.0.1", PORT=${port}, USER="postgres", NAME="${name}")}`,
    "zoo/migrations/__init__.py": "",
    "zoo/migrations/0001_initial.py": djangoMigration(
      "",
      'migrations.CreateModel("Pet", [("id", models.AutoField(primary_key=True)), ("name", models.TextField())])',
    ),
  }),
  first: {
    "zoo/migrations/0002_slug.py": djangoMigration(
      "0001_initial",
      `migrations.RenameField("pet", "name", "title"), migrations.AddField("pet", "slug", models.TextField(null=True)),
        migrations.RunPython(fill), migrations.AlterField("pet", "slug", models.TextField())`,
      'for pet in apps.get_model("zoo", "Pet").objects.all():\n        pet.slug = pet.title.lower()\n        pet.title += "!"\n        pet.save()',
    ),
  },
  second: {
    "zoo/migrations/0002_age.py": djangoMigration(
      "0001_initial",
      'migrations.AddField("pet", "age", models.IntegerField(null=True)), migrations.RunPython(fill)',
      'for pet in apps.get_model("zoo", "Pet").objects.all():\n        pet.age = len(pet.name)\n        pet.save()',
    ),
  },
  migrate: [PYTHON, "manage.py", "migrate"],
  status: [[PYTHON, "manage.py", "migrate", "--plan"], /No planned migration/],
};

export function djangoMigration(parent, operations, code = "pass", more = "") {
  return `from django.db import migrations, models
def fill(apps, editor):
    ${code}
class Migration(migrations.Migration):
    ${more}
    dependencies = [${parent && `("zoo", "${parent}")`}]
    operations = [${operations}]
`;
}

export const revision = (id, parent, ...lines) => ({
  [`steps/versions/${id}.py`]: `import sqlalchemy as sa\nfrom alembic import op\nrevision = "${id}"\ndown_revision = ${parent}
def upgrade():\n    db = op.get_bind()\n${lines.map((line) => `    ${line}\n`).join("")}`,
});

export const alembic = {
  base: ({ url }) => ({
    "alembic.ini": `[alembic]\nscript_location = steps\nsqlalchemy.url = ${url.replace("postgres:", "postgresql:")}`,
    "steps/env.py": `import sqlalchemy\nfrom alembic import context
with sqlalchemy.create_engine(context.config.get_main_option("sqlalchemy.url")).begin() as connection:
    context.configure(connection=connection)\n    context.run_migrations()`,
    ...revision("start", "None", 'op.create_table("pets", sa.Column("id", sa.Integer, primary_key=True), sa.Column("name", sa.Text))'),
  }),
  first: revision(
    "slug",
    '"start"',
    'op.alter_column("pets", "name", new_column_name="title")',
    'op.add_column("pets", sa.Column("slug", sa.Text))',
    'for id, title in db.execute("SELECT id, title FROM pets").fetchall():',
    '    db.execute("UPDATE pets SET slug = %s, title = %s WHERE id = %s", title.lower(), title + "!", id)',
  ),
  second: revision("age", '"start"', 'op.add_column("pets", sa.Column("age", sa.Integer))', 'op.execute("UPDATE pets SET age = length(name)")'),
  migrate: [PYTHON, "-m", "alembic.config", "upgrade", "heads"],
  status: [[PYTHON, "-m", "alembic.config", "current"], /^\w+ \(head\)\n$/],
};

export const railsMigration = (file, code) => ({
  [`db/migrate/${file}.rb`]: `class ${file.replace(/^\d+_(.)/, (_, first) => first.toUpperCase())} < ActiveRecord::Migration[6.1]
  def up\n    pet = Class.new(ActiveRecord::Base) { self.table_name = "pets" }\n    ${code}\n  end\nend\n`,
});

export const rails = {
  base: ({ port, name }) => ({
    "config.ru": "",
    "config/boot.rb": "",
    "config/application.rb": `require "rails"\nrequire "active_record/railtie"
class Zoo < Rails::Application\n  config.eager_load = false\nend`,
    "config/environment.rb": 'require_relative "application"\nRails.application.initialize!',
    Rakefile: 'require_relative "config/application"\nRails.application.load_tasks',
    "bin/rails": 'APP_PATH = File.expand_path("../config/application", __dir__)\nrequire "rails/commands"',
    "config/database.yml": `development:
  adapter: postgresql\n  host: 127.0.0.1\n  port: <%= ENV.fetch("ZOO_PORT") { ${port} } %>\n  username: postgres\n  database: ${name}`,
    ...railsMigration("20240101000000_pets", "create_table(:pets) { |t| t.text :name }"),
  }),
  first: railsMigration(
    "20240201000000_slug",
    `rename_column :pets, :name, :title\nadd_column :pets, :slug, :text
    pet.find_each { |each| each.update!(slug: each.title.downcase, title: each.title + "!") }`,
  ),
  second: railsMigration("20240301000000_age", "add_column :pets, :age, :integer\npet.find_each { |each| each.update!(age: each.name.size) }"),
  migrate: ["ruby", "bin/rails", "db:migrate"],
  status: [["ruby", "bin/rails", "db:migrate:status"], /^(?![^]*(down|NO FILE))[^]*\bup\b/],
};

export const laravelMigration = (file, code) => ({
  [`database/migrations/${file}.php`]: `<?php
use Illuminate\\Support\\Facades\\{DB, Schema};
return new class extends Illuminate\\Database\\Migrations\\Migration { public function up() { ${code} } };`,
});

export const laravel = {
  base: ({ port, name }) => ({
    ".env": `DB_CONNECTION=pgsql\nDB_HOST=127.0.0.1\nDB_PORT=${port}\nDB_DATABASE=${name}\nDB_USERNAME=postgres\nAPP_ENV=local`,
    artisan: `<?php
require "/usr/share/php/Illuminate/autoload.php";
$app = new Illuminate\\Foundation\\Application(__DIR__);
$app->singleton(Illuminate\\Contracts\\Debug\\ExceptionHandler::class, Illuminate\\Foundation\\Exceptions\\Handler::class);
$kernel = $app->make(Illuminate\\Foundation\\Console\\Kernel::class);
exit($kernel->handle(new Symfony\\Component\\Console\\Input\\ArgvInput, new Symfony\\Component\\Console\\Output\\ConsoleOutput));`,
    "bootstrap/cache/.gitignore": "*\n!.gitignore",
    "config/app.php": `<?php return ["env" => "local", "providers" => [Illuminate\\Database\\DatabaseServiceProvider::class,
      Illuminate\\Filesystem\\FilesystemServiceProvider::class, Illuminate\\Cache\\CacheServiceProvider::class,
      Illuminate\\Queue\\QueueServiceProvider::class, Illuminate\\Foundation\\Providers\\ConsoleSupportServiceProvider::class]];`,
    "config/cache.php": '<?php return ["default" => "array", "stores" => ["array" => ["driver" => "array"]]];',
    "config/database.php": `<?php return ["default" => "pgsql", "migrations" => "migrations", "connections" => ["pgsql" => [
      "driver" => "pgsql", "host" => env("DB_HOST"), "port" => env("DB_PORT"), "database" => env("DB_DATABASE"),
      "username" => env("DB_USERNAME"), "password" => env("DB_PASSWORD", ""), "charset" => "utf8", "schema" => "public"]]];`,
    ...laravelMigration("2024_01_01_000000_pets", 'Schema::create("pets", function ($t) { $t->id(); $t->text("name"); });'),
  }),
  first: laravelMigration(
    "2024_02_01_000000_slug",
    `DB::statement("ALTER TABLE pets RENAME name TO title"); Schema::table("pets", fn ($t) => $t->text("slug")->nullable());
    foreach (DB::table("pets")->get() as $pet)
      DB::table("pets")->where("id", $pet->id)->update(["slug" => strtolower($pet->title), "title" => $pet->title . "!"]);`,
  ),
  second: laravelMigration(
    "2024_03_01_000000_age",
    'Schema::table("pets", fn ($t) => $t->integer("age")->nullable()); DB::update("UPDATE pets SET age = length(name)");',
  ),
  migrate: ["php", "artisan", "migrate"],
  status: [["php", "artisan", "migrate"], /Nothing to migrate/],
};

const FILL = (query) => `for (const { id, title } of await ${query}("SELECT id, title FROM pets"))
  await ${query}("UPDATE pets SET slug = $1, title = $2 WHERE id = $3", [title.toLowerCase(), title + "!", id]);`;
const node = (...args) => [process.execPath, ...args];
const SEQUELIZE = "node_modules/sequelize-cli/lib/sequelize";

export const sequelize = {
  base: ({ port, name }) => ({
    "config/config.json": JSON.stringify({ development: { dialect: "postgres", host: "127.0.0.1", port, username: "postgres", database: name } }),
    "migrations/1-pets.js": 'exports.up = (q, S) => q.createTable("pets", { id: { type: S.INTEGER, primaryKey: true, autoIncrement: true }, name: S.TEXT });',
  }),
  first: {
    "migrations/2-slug.js": `exports.up = (q, S) => q.sequelize.transaction(async (transaction) => {
      const run = async (sql, bind) => (await q.sequelize.query(sql, { bind, transaction }))[0];
      await q.renameColumn("pets", "name", "title", { transaction }); await q.addColumn("pets", "slug", S.TEXT, { transaction });
      ${FILL("run")} });`,
  },
  second: {
    "migrations/3-age.js": 'exports.up = async (q, S) => { await q.addColumn("pets", "age", S.INTEGER); await q.sequelize.query("UPDATE pets SET age = length(name)"); };',
  },
  migrate: node(SEQUELIZE, "db:migrate"),
  status: [node(SEQUELIZE, "db:migrate"), /already up to date/],
};

const KNEX = "node_modules/knex/bin/cli.js";
const knexMigration = (code) => `exports.down = async () => {};\nexports.up = async (knex) => { ${code} };`;

export const knex = {
  base: ({ url }) => ({
    "knexfile.js": `module.exports = { development: { client: "pg", connection: "${url}" } };`,
    "migrations/1_pets.js": knexMigration('await knex.schema.createTable("pets", (t) => { t.increments(); t.text("name"); });'),
  }),
  first: {
    "migrations/2_slug.js": knexMigration(`await knex.schema.alterTable("pets", (t) => { t.renameColumn("name", "title"); t.text("slug"); });
      for (const { id, title } of await knex("pets")) await knex("pets").where({ id }).update({ slug: title.toLowerCase(), title: title + "!" });`),
  },
  second: {
    "migrations/3_age.js": knexMigration('await knex.raw("ALTER TABLE pets ADD age int; UPDATE pets SET age = length(name)");'),
  },
  migrate: node(KNEX, "migrate:latest"),
  status: [node(KNEX, "migrate:latest"), /Already up to date/],
};

const TYPEORM = ["node_modules/typeorm/cli.js", "migration:run", "-d", "data-source.js"];
const typeormStep = (name, time, columns, code) => ({
  "columns.js": `module.exports = { id: { type: "int", primary: true, generated: true, primaryKeyConstraintName: "pets_pkey" },
    ${columns.map(([column, type]) => `${column}: { type: "${type}", nullable: true }`)} };`,
  [`migrations/${time}-${name}.js`]: `exports.step = class ${name}${time} { async down() {} async up(runner) { ${code} } };`,
});

export const typeorm = {
  base: ({ url }) => ({
    "data-source.js": `const { DataSource, EntitySchema } = require("typeorm");
      const pet = new EntitySchema({ name: "pets", columns: require("./columns") });
      module.exports = new DataSource({ type: "postgres", url: "${url}", entities: [pet], migrations: [__dirname + "/migrations/*.js"] });`,
    ...typeormStep("Pets", 1700000000000, [["name", "text"]], 'await runner.query("CREATE TABLE pets (id serial PRIMARY KEY, name text)");'),
  }),
  first: typeormStep(
    "Slug",
    1710000000000,
    [["title", "text"], ["slug", "text"]],
    `await runner.renameColumn("pets", "name", "title"); await runner.query("ALTER TABLE pets ADD slug text"); ${FILL("runner.query")}`,
  ),
  second: typeormStep("Age", 1720000000000, [["name", "text"], ["age", "int"]], 'await runner.query("ALTER TABLE pets ADD age int; UPDATE pets SET age = length(name)");'),
  migrate: node(...TYPEORM),
  status: [node(...TYPEORM), /No migrations are pending/],
};
