// Where the model and the migrations differ on an object, one of them has had the last word. A migration that was written
// by hand may say more than the model can, and the model may have been edited since. The object's baseline tells which:
// it is the object as the model had it when a migration last dealt with it. Only what differs from that is an edit.
import { dirname } from "node:path";
import { commitsBetween, historyOfFiles, isShallowEnd, parentOf, type FileHistory } from "../../git/file-history";
import { currentCommit, findRepository, type Repository } from "../../git/repository";
import { versionsAt } from "../../git/trees";
import { uncommittedFiles } from "../../git/work-tree";
import { digest, readCache, writeCache } from "../../model/cache";
import type { MigrationFacts } from "../../model/migrations/facts";
import type { BuildRequest, BuiltModel } from "../../model/model";
import { isInside } from "../../paths";
import { differencesBetween } from "../../plan/differences";
import type { ObjectId } from "../../schema/kind";
import { ObjectIndex } from "../../schema/object-index";
import type { SchemaObject } from "../../schema/schema";
import { Unknown } from "../../unknown";
import type { Question } from "./origins";
import { PastModels, type PastModel } from "./past-model";
import type { Sides, Sightings } from "./sightings";

/** Those of a question's objects that the model had. */
export type Baseline = readonly SchemaObject[] | Unknown;

export interface Evidence extends Sides {
  readonly request: BuildRequest;
  readonly builtModel: BuiltModel;
  readonly sightings: Sightings;
}

// Each reason ends a sentence about the objects. Without a cure of its own, the general one applies.
const NOT_IN_GIT = new Unknown("git has no past of the model and its migrations", "");
const NOT_SEEN = new Unknown("they have differed since it first ran the model's command", "");
const SHALLOW = new Unknown(
  "this shallow clone lacks the commit that added the migration",
  'Run "git fetch --unshallow".',
);
const NO_MODEL = new Unknown("the model was not found in the commits that added the migrations", "");

const objectsIn = (model: ObjectIndex, ids: readonly ObjectId[]): SchemaObject[] =>
  ids.flatMap((id) => model.get(id) ?? []);

export function isEditedSince(
  baseline: readonly SchemaObject[],
  model: ObjectIndex,
  ids: readonly ObjectId[],
): boolean {
  return differencesBetween(new ObjectIndex(baseline), new ObjectIndex(objectsIn(model, ids))).size > 0;
}

/** One for each question, in their order. */
export async function baselinesOf(questions: readonly Question[], evidence: Evidence): Promise<Baseline[]> {
  const { request, model, built, migrations } = evidence;
  const { root, model: settings } = request.project;
  const repository = findRepository(root);
  const head = repository && (await currentCommit(repository));
  const asked = questions.map(({ ids }) => [objectsIn(model, ids), objectsIn(built, ids)]);
  const key = digest(
    "baselines",
    root,
    settings,
    head,
    asked,
    migrations.map((each) => [each.file, each.digest]),
  );
  const cached = readCache<SchemaObject[][]>(key);
  if (cached) return cached;
  const past = repository && head ? await Past.read(repository, head, evidence) : undefined;
  const baselines: Baseline[] = [];
  for (const question of questions)
    baselines.push(
      past ? await past.baselineOf(question) : asSighted(question, evidence, { isJustWritten: head === "" }),
    );
  if (!baselines.some((baseline) => baseline instanceof Unknown)) writeCache(key, baselines);
  return baselines;
}

/** A command cannot be run as a past commit had it, so its past is only what Lockstep has seen of it. */
export function baselinesOfCommand(questions: readonly Question[], evidence: Evidence): Baseline[] {
  return questions
    .map((question) => asSighted(question, evidence, { isJustWritten: false }))
    .map((baseline) => (baseline instanceof Unknown ? NOT_SEEN : baseline));
}

function asSighted(
  { origin, ids }: Question,
  { sightings, model }: Evidence,
  { isJustWritten }: { isJustWritten: boolean },
): Baseline {
  const baseline = objectsIn(sightings.modelWith(origin), ids);
  const mayBeEarlierEdit = !isJustWritten && sightings.wasThereAtFirstLook(origin);
  return mayBeEarlierEdit && !isEditedSince(baseline, model, ids) ? NOT_IN_GIT : baseline;
}

class Past {
  private constructor(
    private readonly repository: Repository,
    private readonly head: string,
    private readonly evidence: Evidence,
    private readonly history: FileHistory,
    private readonly uncommitted: ReadonlySet<string>,
    /** Absent where HEAD does not have the model. */
    private readonly models: PastModels | undefined,
  ) {}

  static async read(repository: Repository, head: string, evidence: Evidence): Promise<Past> {
    const { request, builtModel, migrations } = evidence;
    const { path, migrations: folder } = request.project.model;
    const places = migrations.map(({ file }) => (folder && isInside(folder.path, file) ? folder.path : dirname(file)));
    const paths = [...new Set(places)].filter((place) => isInside(repository.top, place));
    const [history, uncommitted, [version]] = await Promise.all([
      paths.length > 0 ? historyOfFiles(repository, paths) : { commits: [], ofFile: new Map() },
      paths.length > 0 ? uncommittedFiles(repository, paths) : [],
      path !== undefined && isInside(repository.top, path) ? versionsAt(repository, [head], path) : [],
    ]);
    const models = version && path !== undefined ? new PastModels(request, builtModel, repository, path) : undefined;
    return new Past(repository, head, evidence, history, new Set(uncommitted), models);
  }

  async baselineOf(question: Question): Promise<Baseline> {
    const { models, evidence } = this;
    const { origin, ids } = question;
    const commit = this.history.ofFile.get(origin.file)?.at(-1);
    if (!commit || !models) return asSighted(question, evidence, { isJustWritten: this.uncommitted.has(origin.file) });
    const past = isShallowEnd(this.repository, commit) ? SHALLOW : await this.caughtUp(models, commit, question);
    if (!(past instanceof Unknown) && !this.differs(past, ids)) return objectsIn(past, ids);
    const cameWithMigration = await this.cameWithMigration(models, question);
    if (cameWithMigration === true) return objectsIn(evidence.model, ids);
    const baseline = cameWithMigration === false ? past : cameWithMigration;
    if (!(baseline instanceof Unknown)) return objectsIn(baseline, ids);
    // Whatever went before, what has changed since the last migration is an edit.
    for (const later of [this.history.commits[0] ?? this.head, this.head]) {
      const model = await models.at(later);
      if (model instanceof ObjectIndex && this.differs(model, ids)) return objectsIn(model, ids);
    }
    return baseline;
  }

  /** The model at the commit or, where a migration was committed ahead of the model, as soon as that had followed. */
  private async caughtUp(models: PastModels, commit: string, { places }: Question): Promise<ObjectIndex | Unknown> {
    const isBehind = (model: PastModel): boolean =>
      model === undefined || (model instanceof ObjectIndex && !places.every((id) => model.has(id)));
    const last = this.history.commits[0] ?? commit;
    let model = await models.at(commit);
    if (isBehind(model)) {
      const later = await commitsBetween(this.repository, { from: commit, to: last }, models.paths);
      let low = 0;
      let high = later.length;
      while (low < high) {
        const middle = Math.floor((low + high) / 2);
        if (isBehind(await models.at(later[middle] ?? last))) low = middle + 1;
        else high = middle;
      }
      model = await models.at(later[low] ?? last);
    }
    return model ?? this.firstModelAfter(models, last);
  }

  /** The project took up its model when it had its migrations already. */
  private async firstModelAfter(models: PastModels, commit: string): Promise<ObjectIndex | Unknown> {
    const [first] = await commitsBetween(this.repository, { from: commit, to: this.head }, models.paths);
    return (first && (await models.at(first))) || NO_MODEL;
  }

  /** Whether the objects became what they are along with an edit of their migration, or with another that names them. */
  private async cameWithMigration(models: PastModels, { origin, suspects, ids }: Question): Promise<boolean | Unknown> {
    const commitsOf = ({ file }: MigrationFacts): readonly string[] => this.history.ofFile.get(file) ?? [];
    const written = [origin, ...suspects].filter(({ file }) => this.uncommitted.has(file));
    if (written.some((migration) => !this.differs(this.evidence.sightings.modelWith(migration), ids))) {
      const committed = await models.at(this.head);
      if (committed instanceof ObjectIndex && this.differs(committed, ids)) return true;
    }
    const candidates = new Set([...commitsOf(origin).slice(0, -1), ...suspects.flatMap(commitsOf)]);
    for (const commit of this.history.commits.filter((each) => candidates.has(each))) {
      const after = await models.at(commit);
      if (after instanceof Unknown) return after;
      if (!after || this.differs(after, ids)) return false;
      const parent = await parentOf(this.repository, commit);
      const before = parent === undefined ? SHALLOW : await models.at(parent);
      if (before instanceof Unknown) return before;
      if (!before || this.differs(before, ids)) return true;
    }
    return false;
  }

  private differs(past: ObjectIndex, ids: readonly ObjectId[]): boolean {
    return isEditedSince(objectsIn(past, ids), this.evidence.model, ids);
  }
}
