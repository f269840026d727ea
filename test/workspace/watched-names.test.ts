import assert from "node:assert/strict";
import { join, sep } from "node:path";
import { PathWatcher } from "../../src/workspace/path-watcher";
import { folderWith, writeFiles } from "../support/files";

describe("a folder of which only the names are watched", () => {
  it("changes with a new name, and not with the content of its files and folders", () => {
    const root = folderWith({ "app/server.log": "", "app/views/home.py": "" });
    const watcher = new PathWatcher(() => undefined);
    const stamp = () => [...watcher.scan([join(root, "app") + sep]).values()].join();
    const isSeen = (file) => {
      const before = stamp();
      writeFiles(root, { [file]: "changed" });
      return stamp() !== before;
    };
    const seen = ["app/server.log", "app/views/about.py", "app/0002_next.py"].filter(isSeen);
    watcher.close();
    assert.deepEqual(seen, ["app/0002_next.py"]);
  });
});
