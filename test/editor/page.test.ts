import assert from "node:assert/strict";
import { useDesk } from "./support/desk";
import { assertAccessible, inEveryTheme, look } from "./support/look";

const base = "CREATE TABLE users (id int PRIMARY KEY, email text, price numeric(6, 2), old date);\n";
const rows = "INSERT INTO users VALUES (1, 'a', 1.25, '2020-01-01'), (2, 'a', 2, NULL);";
const varied = `CREATE TABLE users (id int PRIMARY KEY, email text UNIQUE, price numeric(8, 1), rank int NOT NULL);
CREATE VIEW cheap AS SELECT id, 'cheap' AS label FROM users WHERE price < 2;
`;

describe("the review page", function () {
  const desk = useDesk(this);

  async function review(next) {
    await desk.start({ branches: { main: base, next }, sql: base + rows });
    desk.repo.git("switch", "next");
    await desk.window.statusItem.getByText(/\d changes?$/).waitFor();
    await desk.openReview("to review");
  }

  it("passes axe in the light, dark and high-contrast themes, and fits a narrow column", async () => {
    await review(varied);
    await inEveryTheme(desk.window, () => assertAccessible(desk.window));

    const { page } = desk.window;
    const size = page.viewportSize();
    await page.setViewportSize({ ...size, width: 640 });
    try {
      const frame = await desk.window.reviewFrame();
      await frame.waitForFunction(() => innerWidth < 400);
      assert.ok(await frame.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
      await look(desk.window, "narrow");
    } finally {
      await page.setViewportSize(size);
    }
  });

  it("works from the keyboard alone", async () => {
    const { keyboard } = desk.window.page;
    await desk.start({
      branches: { main: base, next: `${base}CREATE TABLE a (); CREATE TABLE b (); CREATE TABLE c ();` },
      sql: base,
    });
    await desk.checkOut("next", "3 changes");
    await desk.window.command("Lockstep: Sync database");
    await desk.sees("3 changes to review");
    const focused = (name) =>
      desk.window.review.getByRole("checkbox", { name }).and(desk.window.review.locator(":focus"));

    for (let tabs = 0; tabs < 10 && !(await focused("Changes to a").count()); tabs++) await keyboard.press("Tab");
    await keyboard.press("ArrowDown");
    await focused(/table a/).waitFor();
    await keyboard.press("Space");
    await desk.sees("2 of 3 selected");
    await keyboard.press("ArrowLeft");
    await desk
      .change(/table a/)
      .getByRole("button", { expanded: false, name: /table a/ })
      .waitFor();
    await keyboard.press("End");
    await focused(/table c/).waitFor();
    await keyboard.press("Delete");
    await focused(/table b/).waitFor();
    await keyboard.press("Control+Enter");
    await desk.sees("Applied 1 change");
    assert.equal(
      await desk.value(
        "SELECT string_agg(tablename, ' ' ORDER BY tablename) FROM pg_tables WHERE schemaname = 'public'",
      ),
      "b users",
    );
  });

  it("shows hostile names as text, under a strict content security policy", async () => {
    const name = "<img src=x onerror=alert(1)>[a](command:b)";
    await review(`${base}CREATE TABLE "${name}" ("</pre><script>c</script>" text DEFAULT '<b>d</b>');`);
    assert.ok((await desk.change(name).innerText()).includes("</pre><script>c</script>"));
    assert.equal(await desk.window.review.locator("main :is(img, script, b, a)").count(), 0);
    const policy = await desk.window.review.locator("meta[http-equiv=Content-Security-Policy]").getAttribute("content");
    assert.match(policy, /^default-src 'none';.* script-src 'nonce-[^' ]+';/);
    assert.doesNotMatch(policy, /unsafe/);
    await desk.apply("1 change");
  });

  it("holds only what is in view of 5,000 changes, and still filters and selects among them all", async () => {
    const tables = (columns) => Array.from({ length: 50 }, (_, n) => `CREATE TABLE t${n} (${columns});`).join("\n");
    const columns = Array.from({ length: 100 }, (_, n) => `c${n} int`).join(", ");
    await desk.start({ branches: { main: tables(""), next: tables(columns) }, sql: tables("") });
    await desk.checkOut("next", "5,000 changes");
    await desk.openReview("5,000 changes to review");
    const { review } = desk.window;
    const changes = review.locator(".change");

    await changes.first().getByRole("checkbox").uncheck();
    await desk.window.page.keyboard.press("End");
    await desk.window.page.keyboard.press("Space");
    await desk.sees("4,998 of 5,000 selected");
    assert.ok((await changes.count()) < 400);
    await look(desk.window, "many");

    await review.getByRole("checkbox", { name: "Select all shown changes" }).check();
    await review.getByRole("checkbox", { name: "Select all shown changes" }).uncheck();
    await review.getByRole("textbox", { name: "Filter changes" }).fill("t27.c42");
    await desk.sees("0 of 1 selected");
    await desk.change("t27.c42").getByRole("checkbox").check();
    await desk.apply("1 change");
    assert.equal(await desk.columnsOf("t27"), "c42");
  });
});
