import { execFileSync } from "node:child_process";
import { folderWith, writeFiles } from "../../support/files";

const IDENTITY = ["-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"];

/** A repository whose branch `empty` has no files. `.env` is not tracked. */
export function repository() {
  const root = folderWith();
  const git = (...args) => execFileSync("git", [...IDENTITY, ...args], { cwd: root, stdio: "pipe" });
  git("init", "--initial-branch=empty");
  git("commit", "--allow-empty", "--message=Start");
  writeFiles(root, { ".git/info/exclude": ".env\n.vscode\n" });
  return {
    root,
    git,
    write: (files) => writeFiles(root, files),
    /** Makes a branch that holds just these files, without touching the work tree. A string is db/schema.sql. */
    branch(name, content) {
      const files = typeof content === "string" ? { "db/schema.sql": content } : content;
      const data = (text) => `data ${Buffer.byteLength(text)}\n${text}\n`;
      const commit = `commit refs/heads/${name}\ncommitter Test <test@example.com> 0 +0000\n${data(name)}from empty\n`;
      const entries = Object.entries(files).map(([path, text]) => `M 644 inline ${path}\n${data(text)}`);
      execFileSync("git", ["fast-import", "--quiet", "--force"], { cwd: root, input: commit + entries.join("") });
    },
  };
}
