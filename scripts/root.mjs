import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** The top folder of the checkout. */
export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** Where `npm run package` writes the extension. */
export const VSIX = join(ROOT, "lockstep.vsix");
