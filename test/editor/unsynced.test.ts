import { look } from "./support/look";
import { useDesk } from "./support/desk";

const TABLE = "CREATE TABLE users (id int PRIMARY KEY);\n";
const branches = { main: TABLE, audit: `${TABLE}CREATE POLICY audited ON users TO absent_auditor USING (true);\n` };

describe("what an apply cannot do", function () {
  const desk = useDesk(this);

  it("keeps the status bar and the review from saying that the database is in sync", async () => {
    await desk.start({ branches, sql: TABLE });
    await desk.checkOut("audit", "Not in sync");
    await desk.openReview("Not in sync");
    await desk.sees("The server has no role absent_auditor, which is needed for the policy audited on users.");
    await look(desk.window, "not-in-sync");
    await desk.checkOut("main", "In sync");
    await desk.sees("The database matches the model.");
  });
});
