import assert from "node:assert/strict";
import { useDesk } from "../editor/support/desk";
import { django } from "../frameworks/projects";
import { createDatabase } from "../support/postgres";

describe("a Django project in the editor", function () {
  const desk = useDesk(this);

  it("needs one approval for its settings and its migrations, and sees a new one", async () => {
    const url = await createDatabase();
    const { port, pathname } = new URL(url);
    await desk.start({
      branches: { main: django.base({ port, name: pathname.slice(1) }) },
      url,
      status: "Approve model command",
    });
    await desk.window.notification("python manage.py migrate").getByRole("button", { name: "Approve…" }).click();
    await desk.window.dialog.getByRole("button", { name: "Approve" }).click();
    await desk.window.notification("is empty").getByRole("button", { name: "Build" }).click();
    await desk.window.status("In sync");
    assert.equal(await desk.columnsOf("zoo_pet"), "id name");
    desk.repo.write(django.second);
    await desk.window.status("2 changes");
  });
});
