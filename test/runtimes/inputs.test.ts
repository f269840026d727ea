import { keyedByReads } from "../frameworks/inputs";
import {
  alembic,
  django,
  djangoMigration,
  laravel,
  laravelMigration,
  rails,
  railsMigration,
  revision,
} from "../frameworks/projects";
import { installTools } from "../model/tools";

const IN_PYTHON = `";".join([open("stamp.txt").read(), "CREATE TABLE " + os.environ.get("EXTRA_TABLE", "plain") + " ()",
  "CREATE TABLE flagged ()" if os.path.exists("flags/on") else "SELECT"])`;
const printedBy = (command) => `__import__("subprocess").check_output("${command}".split(), text=True)`;
const movedTo = (folder, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [path.replace(/^.*\//, `${folder}/`), text]));

describe("the cached model of", function () {
  this.timeout(240_000);
  before(installTools);

  describe("Django", () =>
    keyedByReads({
      framework: django,
      model: "manage.py",
      files: {
        "manage.py": `import os, django.core.management as management
os.environ["DJANGO_SETTINGS_MODULE"] = "conf"\nmanagement.execute_from_command_line()`,
        "conf.py": 'from settings import *\nMIGRATION_MODULES = {"zoo": "history"}',
        "history/__init__.py": "",
        "history/first.py": `import os\n${djangoMigration("", `migrations.RunSQL([${IN_PYTHON}])`)}`,
      },
      later: { "history/second.py": djangoMigration("first", 'migrations.RunSQL("CREATE TABLE later ()")') },
      starting: (command) => ({
        "history/second.py": djangoMigration("first", `migrations.RunSQL([${printedBy(command)}])`),
      }),
    }));

  describe("Alembic", () =>
    keyedByReads({
      framework: alembic,
      model: "alembic.ini",
      files: {
        "alembic.ini":
          "[alembic]\nscript_location = steps\nversion_locations = history\nsqlalchemy.url = postgresql:///zoo",
        ...movedTo("history", revision("first", "None", "import os", `op.execute(${IN_PYTHON})`)),
      },
      later: movedTo("history", revision("second", '"first"', 'op.execute("CREATE TABLE later ()")')),
      starting: (command) => movedTo("history", revision("second", '"first"', `op.execute(${printedBy(command)})`)),
    }));

  describe("Rails", () =>
    keyedByReads({
      framework: rails,
      model: "bin/rails",
      files: {
        "config/initializers/paths.rb": 'Rails.application.config.paths["db/migrate"] << "engines/history"',
        ...movedTo(
          "engines/history",
          railsMigration(
            "20240201000000_first",
            `execute Rails.root.join("stamp.txt").read\ncreate_table ENV.fetch("EXTRA_TABLE", "plain")
            create_table :flagged if File.exist?("flags/on")`,
          ),
        ),
      },
      later: movedTo("engines/history", railsMigration("20240301000000_second", "create_table :later")),
      starting: (command) =>
        movedTo("engines/history", railsMigration("20240301000000_second", `execute %x(${command})`)),
    }));

  describe("Laravel", () =>
    keyedByReads({
      framework: laravel,
      model: "artisan",
      files: {
        artisan: laravel
          .base({})
          .artisan.replace(
            "$kernel =",
            '$app->afterResolving("migrator", fn ($it) => $it->path(__DIR__ . "/history"));\n$&',
          ),
        ...movedTo(
          "history",
          laravelMigration(
            "2024_02_01_000000_first",
            `DB::unprepared(file_get_contents(base_path("stamp.txt"))); DB::statement("CREATE TABLE " . env("EXTRA_TABLE", "plain") . " ()");
            if (file_exists("flags/on")) DB::statement("CREATE TABLE flagged ()");`,
          ),
        ),
      },
      later: movedTo(
        "history",
        laravelMigration("2024_03_01_000000_second", 'DB::statement("CREATE TABLE later ()");'),
      ),
      starting: (command) =>
        movedTo("history", laravelMigration("2024_03_01_000000_second", `DB::statement(shell_exec("${command}"));`)),
    }));
});
