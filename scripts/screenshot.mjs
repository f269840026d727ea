// Takes docs/images/review.png: the demo's review after a checkout. Run `npm run package` first.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { createDemo } from "./demo.mjs";
import { startPostgres } from "./postgres.mjs";
import { ROOT } from "./root.mjs";
import { startWorkbench } from "./workbench.mjs";

const settings = { "workbench.colorTheme": "Dark Modern", "lockstep.onCheckout": "statusBar" };
const workbench = await startWorkbench({ settings });
try {
  const folder = join(workbench.profile, "shop");
  await createDemo(folder, await startPostgres());
  const window = await workbench.open(folder);
  await window.page.setViewportSize({ width: 1100, height: 940 });
  await window.status("In sync");
  await window.command("View: Toggle Primary Side Bar Visibility");
  execFileSync("git", ["switch", "--quiet", "feature/b"], { cwd: folder });
  await window.statusItem.getByText(/changes$/).click();
  await window.review.getByText("changes to review").waitFor();
  await window.page.locator(".statusbar").getByText("feature/b").waitFor();
  await window.page.mouse.move(0, 0);
  await window.page.screenshot({ path: join(ROOT, "docs", "images", "review.png") });
} finally {
  await workbench.stop();
}
