// The model as a commit of HEAD's past has it.
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { buildModel, sourceOf } from "../../discovery/sources";
import { UserError } from "../../errors";
import { CommitReader } from "../../git/commit-reader";
import type { Repository } from "../../git/repository";
import { filesChangedSince, uncommittedFiles } from "../../git/work-tree";
import { digest } from "../../model/cache";
import { filesAmong } from "../../model/inputs/input";
import { rememberedDependencies } from "../../model/inputs/watched";
import type { BuildRequest, BuiltModel } from "../../model/model";
import { readCachedSchema, writeCachedSchema } from "../../model/schema-cache";
import { isInside } from "../../paths";
import { scratchServerFor } from "../../postgres/scratch-server";
import { withTargetOfCommit, type CommitModel } from "../../project/commit-target";
import { ObjectIndex } from "../../schema/object-index";
import { SCHEMA_READER } from "../../schema/read";
import type { Schema } from "../../schema/schema";
import { Unknown } from "../../unknown";

/** What loading a model's code may need. A repository's pictures and other languages are not copied. */
const OF_CODE = /\.([cm]?[jt]sx?|json|sql|ya?ml|csv|txt|toml)$|(^|\/)\.env[^/]*$/;
const NEEDED: Readonly<Record<string, RegExp>> = { prisma: /\.prisma$/, sql: /\.(sql|psql|pgsql|ddl)$/i };

/** Undefined where the commit has no such model. */
export type PastModel = ObjectIndex | undefined | Unknown;

export class PastModels {
  /** The files and folders of the repository that the model is made of today. */
  readonly paths: readonly string[];
  private readonly models = new Map<string, PastModel>();

  constructor(
    private readonly request: BuildRequest,
    private readonly model: BuiltModel,
    private readonly repository: Repository,
    private readonly path: string,
  ) {
    const migrations = request.project.model.migrations?.path;
    const read = [path, ...filesAmong(model.recipe?.inputs ?? []), ...rememberedDependencies(request.project)];
    const isOwn = (each: string): boolean =>
      isInside(repository.top, each) && !(migrations && isInside(migrations, each));
    this.paths = [...new Set(read)].filter(isOwn);
  }

  async at(commit: string): Promise<PastModel> {
    if (!this.models.has(commit)) this.models.set(commit, await this.cachedOrBuilt(commit));
    return this.models.get(commit);
  }

  private async cachedOrBuilt(commit: string): Promise<PastModel> {
    const { repository, paths, request } = this;
    const { root, model, database } = request.project;
    const changed = await filesChangedSince(repository, commit, paths);
    if (changed.length === 0 && (await uncommittedFiles(repository, paths)).length === 0)
      return new ObjectIndex(this.model.schema.objects);
    const { facts, liveExtensions } = await scratchServerFor(request.live, database);
    const key = digest("past model", SCHEMA_READER, commit, root, model, database.schema, facts, liveExtensions);
    const cached = readCachedSchema(key);
    const schema = cached ?? (await this.build(commit));
    if (schema === undefined || schema instanceof Unknown) return schema;
    if (!cached) writeCachedSchema(key, schema);
    return new ObjectIndex(schema.objects);
  }

  private async build(commit: string): Promise<Schema | undefined | Unknown> {
    const { repository, request } = this;
    const source = await sourceOf(request.project);
    const needed = NEEDED[source.kind] ?? OF_CODE;
    const isNeeded = (path: string): boolean => needed.test(path) || this.paths.includes(join(repository.top, path));
    const reader = new CommitReader(repository);
    const files = (await reader.filesAt([commit])).filter(({ path }) => isNeeded(path));
    const build: CommitModel["build"] = async ({ top, fromWorkTree, toWorkTree }) => {
      const discover = async (): Promise<string[]> => {
        const paths = files.map(({ path }) => path);
        // A model that has been moved or split since is the one that is no longer where it was.
        const found = await source.discover(top, paths);
        return found.flatMap(({ path }) => (path && !existsSync(toWorkTree(path)) ? path : []));
      };
      const [path, rival] = existsSync(fromWorkTree(this.path)) ? [fromWorkTree(this.path)] : await discover();
      if (path === undefined) return undefined;
      if (rival !== undefined) throw new UserError("no-model", "It is in another place there.");
      const { root, model } = request.project;
      const project = {
        ...request.project,
        root: existsSync(fromWorkTree(root)) ? fromWorkTree(root) : dirname(path),
        model: { kind: source.kind, path, migrations: model.migrations },
      };
      // The command is the one that was approved for the model, and the commit is in the past of those that were.
      return buildModel({ ...request, project, requireApproval: async () => undefined });
    };
    const schema = await withTargetOfCommit({ reader, files, build }, async (target) => target.schema);
    if (!(schema instanceof Unknown)) return schema;
    const [fault] = schema.reason.replace(/\.$/m, "").split("\n");
    return new Unknown(`the model of commit ${commit.slice(0, 7)} does not build (${fault})`, "");
  }
}
