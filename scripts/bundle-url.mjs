// Injected into the CommonJS bundles, where it stands in for `import.meta.url`.
import { pathToFileURL } from "node:url";

export const bundleUrl = pathToFileURL(__filename).href;
