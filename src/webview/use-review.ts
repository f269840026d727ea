import { useEffect, useLayoutEffect, useMemo, useReducer, useRef } from "preact/hooks";
import { listen, send } from "./host";
import { idsIn, resolve, type Picks } from "../protocol/selection";
import { choicesOf, INITIAL_STATE, reduce, type Dispatch, type PageState } from "./state";

/** Ticks show at once. What they do to the data is asked of the engine when the user pauses. */
const PAUSE_MS = 250;

export interface Page {
  readonly state: PageState;
  readonly dispatch: Dispatch;
  readonly verdicts: Picks;
  readonly selected: readonly string[];
}

/** The page's state, kept in step with the extension. */
export function useReview(): Page {
  const [state, dispatch] = useReducer(reduce, INITIAL_STATE);
  const { review, graph, picks, renames, fills, conflicts, loading } = state;
  const verdicts = useMemo(() => resolve(graph, picks), [graph, picks]);
  const selected = useMemo(() => idsIn(verdicts, "selected"), [verdicts]);

  // Not after the first paint: the review can travel meanwhile.
  useLayoutEffect(() => {
    const stop = listen(dispatch);
    send({ type: "ready" });
    return stop;
  }, []);

  // Before the next paint, as a click on a notification goes by these.
  useLayoutEffect(() => {
    if (review) send({ type: "decided", digest: review.digest, picks: [...picks], renames, fills });
  }, [picks, renames, fills]);

  // A rename replaces changes, so the ids that are selected mean nothing until its review is back.
  useEffect(() => {
    if (review && loading === "changes") send({ type: "choose", choices: { renames } });
  }, [JSON.stringify(renames)]);

  const asked = useRef(false);
  const settled = review !== null && loading !== "changes";
  useEffect(() => {
    if (!settled) {
      asked.current = false;
      return;
    }
    const answered = new Set(review.selected);
    const sameSelection = answered.size === selected.length && selected.every((id) => answered.has(id));
    if (!asked.current && sameSelection && Object.keys(fills).length === 0 && conflicts === "stop") return;
    asked.current = true;
    dispatch({ type: "asking" });
    const timer = setTimeout(() => send({ type: "choose", choices: choicesOf(state, selected) }), PAUSE_MS);
    return () => clearTimeout(timer);
  }, [settled, JSON.stringify([selected, fills, conflicts]), state.refreshes]);

  return { state, dispatch, verdicts, selected };
}
