import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { look } from "./support/look";

const TABLE = "CREATE TABLE hives (id int PRIMARY KEY, queen text NOT NULL);\n";

describe("a required column whose values are lost", function () {
  const desk = useDesk(this);

  it("is asked about in the review, and gets the user's fill", async () => {
    await desk.start({ branches: { main: TABLE }, sql: `${TABLE} INSERT INTO hives VALUES (1, 'Ada');` });
    await desk.sql("ALTER TABLE hives DROP queen");
    await desk.window.status("1 change");
    await desk.openReview("1 change to review");
    await desk.sees("Some required values cannot be found");
    await look(desk.window, "lost-values");
    const fill = desk.window.review.getByRole("textbox", { name: /Existing rows get/ });
    await fill.fill("'unnamed'");
    await fill.press("Enter");
    await desk.apply("1 change");
    assert.equal(await desk.value("SELECT queen FROM hives"), "unnamed");
  });
});
