import { findProjects } from "../../src/project/projects";
import { writeFiles } from "../support/files";
import { repository } from "./support";

/** A repository with a folder `migrations`. `configure` writes settings beside it, and reads them as a command would. */
export async function configured(files, settings = {}, query = "") {
  const repo = await repository({ folder: "migrations" });
  const configure = async (changed = {}) => {
    writeFiles(repo.project.root, changed);
    const [found] = await findProjects(repo.project.root, { url: repo.url + query, model: repo.folder });
    Object.assign(repo.project, { configured: found.configured, database: found.database });
    return repo;
  };
  repo.checkout(files);
  return Object.assign(await configure(settings), { configure });
}
