import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { look } from "./support/look";
import { eventually, underlined } from "./support/vscode";

const branch = (columns) => ({
  "db/schema.sql": `CREATE TABLE users (${columns});`,
  "lockstep.json": JSON.stringify({ model: "db/schema.sql", queries: ["app/*.sql"] }),
  "app/find.sql": "-- é 😀\nSELECT id, phone FROM users WHERE id = :id;\n",
});

describe("query files in VS Code", function () {
  const desk = useDesk(this);
  const underlines = (names) => eventually(async () => assert.deepEqual(await underlined(desk.window), names));

  it("underlines a name that the branch lacks, for as long as it lacks it", async () => {
    const branches = { phone: branch("id int, phone text"), main: branch("id int") };
    await desk.start({ branches, sql: branches.phone["db/schema.sql"] });
    await desk.window.openFile("app/find.sql");
    await desk.checkOut("main", "1 change");
    await underlines(["phone"]);
    await look(desk.window, "query");
    await desk.checkOut("phone", "In sync");
    await underlines([]);

    await desk.window.page.keyboard.press("ControlOrMeta+End");
    await desk.window.page.keyboard.insertText("SELECT 1 FROM nobody;");
    await underlines(["nobody"]);
    await desk.window.command("File: Save");
  });
});
