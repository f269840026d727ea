import type { Failure, ProjectState } from "../protocol/engine";
import { counted, DISMISS_HINT } from "../protocol/wording";
import type { Projects } from "./projects";

/** How a project's state reads, in the status bar and in lists. */
export interface Appearance {
  readonly icon: string;
  readonly text: string;
  readonly detail: string;
  readonly tone: (typeof TONES)[number];
}

/** From what needs the user most to what needs them least. */
export const TONES = ["busy", "error", "changes", "question", "dismissed", "calm"] as const;

const MOST_TITLES = 8;

type Look = Omit<Appearance, "detail">;

const NOT_SET_UP: Look = { icon: "database", text: "Not set up", tone: "question" };
const MODEL_ERROR: Look = { icon: "error", text: "Model error", tone: "error" };
const FAILURES: Partial<Record<Failure["code"], Look>> = {
  "no-database": NOT_SET_UP,
  "no-model": NOT_SET_UP,
  ambiguous: NOT_SET_UP,
  model: MODEL_ERROR,
  settings: { icon: "error", text: "Settings error", tone: "error" },
  unreachable: { icon: "debug-disconnect", text: "Database unreachable", tone: "question" },
  password: { icon: "key", text: "Password needed", tone: "question" },
  "host-not-confirmed": { icon: "shield", text: "Confirm database", tone: "question" },
  "command-not-approved": { icon: "shield", text: "Approve model command", tone: "question" },
};

export function appearanceOf(project: ProjectState, projects: Projects): Appearance {
  const { comparison } = project;
  switch (comparison.kind) {
    case "checking":
      return { icon: "sync~spin", text: "Checking", detail: "Comparing the database with the model.", tone: "busy" };
    case "writing":
      return { icon: "sync~spin", text: "Syncing", detail: "Changing the database.", tone: "busy" };
    case "waiting": {
      const detail = `Lockstep compares again when the ${comparison.operation} is over.`;
      return { icon: "watch", text: `Waiting for ${comparison.operation}`, detail, tone: "dismissed" };
    }
    case "failed": {
      const { code, message, cure = "", offer, consent } = comparison.failure;
      if (offer) return { icon: "database", text: "Database does not exist", detail: message, tone: "question" };
      if (consent?.outsideCode)
        return { icon: "shield", text: "Approve outside code", detail: message, tone: "question" };
      const isModelMissing = code === "no-model" && project.login !== undefined;
      const look = isModelMissing ? MODEL_ERROR : FAILURES[code];
      return { icon: "error", text: "Cannot compare", tone: "error", ...look, detail: `${message}\n${cure}`.trim() };
    }
    case "compared": {
      const { database, model, branch, changes, unsynced, notCompared, losses = [], reset } = comparison.status;
      const titles = projects.pending(project).map(({ title }) => `• ${title}`);
      const differences = changes.filter(({ optional }) => !optional).length;
      const verb = differences + unsynced.length > 0 ? "differs from" : "matches";
      const detail = [
        `${database} ${verb} ${model}${branch === null ? "" : ` on ${branch}`}.`,
        ...titles.slice(0, MOST_TITLES),
        titles.length > MOST_TITLES && `and ${counted(titles.length - MOST_TITLES, "other change")}`,
        differences > titles.length && `${counted(differences - titles.length, "change")} dismissed.`,
        changes.length > differences && `${counted(changes.length - differences, "optional change")} on offer.`,
        ...unsynced.slice(0, MOST_TITLES).map(({ reason, cure }) => `${reason} ${cure}`),
        ...losses.slice(0, MOST_TITLES),
        losses.length > 0 && DISMISS_HINT,
        reset,
        comparison.status.disagreement,
        notCompared.length > 0 && `Not compared: ${notCompared.join(", ")}.`,
      ]
        .filter(Boolean)
        .join("\n");
      if (titles.length > 0)
        return { icon: "database", text: counted(titles.length, "change"), detail, tone: "changes" };
      if (unsynced.length > 0) return { icon: "warning", text: "Not in sync", detail, tone: "question" };
      if (losses.length > 0) return { icon: "warning", text: "Not all taken back", detail, tone: "question" };
      if (differences > 0) return { icon: "database", text: "Dismissed", detail, tone: "dismissed" };
      if (comparison.status.disagreement)
        return { icon: "warning", text: "In sync, migration missing", detail, tone: "question" };
      const text = notCompared.length > 0 ? `In sync, ${notCompared.length} not compared` : "In sync";
      return { icon: "database", text, detail, tone: "calm" };
    }
  }
}
