// The cached models that begin with the same steps as one that is wanted, which can then be made without running those.
import { digest, readCache, writeCache } from "./cache";
import type { BuildRequest, BuiltModel, Steps } from "./model";
import { cachedModel } from "./model-cache";

const MOST_RELATIVES = 16;
/** Each try reads a whole model. */
const MOST_TRIES = 3;

interface Relative {
  readonly key: string;
  readonly steps: readonly string[];
}

export class Relatives {
  private readonly listKey: string;
  private readonly own: readonly string[];

  /** `family` stands for all that the model depends on, besides its steps. */
  constructor(
    family: string,
    private readonly steps: Steps,
  ) {
    this.listKey = digest("relatives", family);
    this.own = steps.digests();
  }

  /** The model, from the relative that has the most in common with it. */
  async derive(request: BuildRequest): Promise<BuiltModel | undefined> {
    const sharedWith = (steps: readonly string[]): number => {
      const first = this.own.findIndex((step, at) => step !== steps[at]);
      return first < 0 ? this.own.length : first;
    };
    const nearestFirst = this.all()
      .map(({ key, steps }) => ({ key, shared: sharedWith(steps), length: steps.length }))
      .filter(({ shared }) => this.steps.isNear(shared))
      .sort((a, b) => b.shared - a.shared || a.length - b.length);
    for (const { key, shared } of nearestFirst.slice(0, MOST_TRIES)) {
      const cached = cachedModel(key);
      const model = cached?.dependencies.length === 0 && (await this.steps.derive(request, cached.model, shared));
      if (model) return model;
    }
    return undefined;
  }

  /** Notes that the model is cached under `key`. */
  join(key: string): void {
    const others = this.all().filter((relative) => relative.key !== key);
    writeCache(this.listKey, [{ key, steps: this.own }, ...others].slice(0, MOST_RELATIVES));
  }

  private all(): Relative[] {
    return readCache<Relative[]>(this.listKey) ?? [];
  }
}
