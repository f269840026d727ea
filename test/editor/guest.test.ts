import assert from "node:assert/strict";
import { query, sharedServer } from "../support/postgres";
import { useDesk } from "./support/desk";
import { look } from "./support/look";

const base = "CREATE TABLE users (id int PRIMARY KEY);\n";

describe("in a database that is not Lockstep's alone", function () {
  const desk = useDesk(this);
  const offer = (text) => desk.window.notification(text);
  beforeEach(() => desk.window.letToastsPass());

  it("leaves what no branch has made unticked, and keeps it on every branch", async () => {
    const branches = { main: base, next: `${base}CREATE TABLE notes (body text);` };
    await desk.start({ branches, sql: `${base}CREATE TABLE sessions (sid text)`, status: "1 change" });
    await desk.checkOut("next", "2 changes");
    await desk.openReview("2 changes to review");
    assert.equal(await desk.change("sessions").getByRole("checkbox").isChecked(), false);
    assert.match(await desk.change("sessions").innerText(), /No branch has made this/);
    await look(desk.window, "untracked");
    await desk.apply("1 change");

    await desk.button("Keep").click();
    await desk.window.status("In sync");
    await desk.checkOut("main", "1 change");
    await desk.apply("1 change");
    assert.deepEqual([await desk.columnsOf("sessions"), await desk.columnsOf("notes")], ["sid", null]);
  });

  it("offers to build an empty database", async () => {
    await desk.start({ branches: { main: base }, status: "1 change" });
    await offer("is empty").getByRole("button", { name: "Build" }).click();
    await desk.window.status("In sync");
    assert.equal(await desk.columnsOf("users"), "id");
  });

  it("offers to create a database that does not exist, and asks nothing more", async () => {
    const url = (await sharedServer()).url("not_made_yet");
    await desk.start({ branches: { main: base }, url, status: "Build database" });
    await look(desk.window, "missing-database");
    await offer("does not exist").getByRole("button", { name: "Create and build" }).click();
    await desk.window.status("In sync");
    assert.deepEqual(await query(url, "SELECT id FROM users"), []);
    assert.equal(await offer("is empty").count(), 0);
  });
});
