import type { VNode } from "preact";
import { useCallback, useEffect, useMemo, useRef, useState } from "preact/hooks";
import { ChangeList } from "./change-list";
import { Conflicts } from "./conflicts";
import { Header } from "./header";
import { send } from "./host";
import { Disagreement, Footnotes, LossesCard, OutcomeCard, TroubleCard, UnsyncedCard, Warnings } from "./notices";
import { Renames } from "./renames";
import { choicesOf } from "./state";
import { isAbout, type Topic } from "./summary";
import { Toolbar } from "./toolbar";
import { useReview } from "./use-review";

export function App(): VNode {
  const page = useReview();
  const { state, dispatch, verdicts } = page;
  const { review, graph, trouble, outcome, working, focus } = state;
  const [filter, setFilter] = useState("");
  const [topic, setTopic] = useState<Topic | null>(null);
  const [showDismissed, setShowDismissed] = useState(false);

  useEffect(() => {
    if (!focus) return;
    setFilter("");
    setTopic(null);
    if (verdicts.get(focus.id)?.state === "dismissed") setShowDismissed(true);
  }, [focus]);

  const matching = useMemo(() => {
    const words = filter.toLowerCase().split(/\s+/);
    const onTopic = topic && review ? graph.changes.filter(isAbout(topic, review)) : graph.changes;
    return onTopic.filter(({ title, object, group, kind }) => {
      const text = `${title} ${object} ${group} ${kind}`.toLowerCase();
      return words.every((word) => text.includes(word));
    });
  }, [graph, filter, topic]);
  useEffect(() => setTopic(null), [review?.digest]);
  const shown = useMemo(
    () => matching.filter(({ id }) => showDismissed || verdicts.get(id)?.state !== "dismissed"),
    [matching, verdicts, showDismissed],
  );

  const ready = working === null && state.loading !== "changes" && trouble?.during !== "review";
  // The rows are memoised, so they get one function that reads the latest state.
  const latest = useRef({ state, ready });
  latest.current = { state, ready };
  const apply = useCallback((ids: readonly string[]) => {
    const { state, ready } = latest.current;
    if (!ready || !state.review || ids.length === 0) return;
    send({ type: "apply", choices: choicesOf(state, ids), digest: state.review.digest });
  }, []);

  useEffect(() => {
    if (outcome || trouble || state.foundConflicts) window.scrollTo(0, 0);
  }, [outcome, trouble, state.foundConflicts]);

  return (
    <main>
      <div class={working !== null || state.loading ? "progress running" : "progress"} />
      <Header page={page} topic={topic} onTopic={setTopic} />
      {graph.changes.length + (working === null ? 0 : 1) > 0 && (
        <Toolbar
          page={page}
          shown={shown}
          ready={ready}
          filter={filter}
          showDismissed={showDismissed}
          onApply={apply}
          onFilter={setFilter}
          onShowAll={topic ? () => setTopic(null) : undefined}
          onShowDismissed={setShowDismissed}
        />
      )}
      <div role="alert">{trouble && <TroubleCard trouble={trouble} />}</div>
      <div role="status">{outcome && <OutcomeCard outcome={outcome} />}</div>
      {review && (
        <div inert={working !== null}>
          {state.disagreement && <Disagreement note={state.disagreement} />}
          <UnsyncedCard review={review} />
          <LossesCard review={review} />
          <Warnings review={review} />
          <Conflicts state={state} dispatch={dispatch} />
          <Renames review={review} accepted={state.renames} dispatch={dispatch} />
          <ChangeList page={page} shown={shown} onApply={apply} />
          {shown.length === 0 && (filter || topic) && <p class="empty">No change matches the filter.</p>}
          <Footnotes review={review} notes={review.notes.filter((note) => note !== state.disagreement)} />
        </div>
      )}
    </main>
  );
}
