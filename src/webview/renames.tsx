import type { VNode } from "preact";
import type { PageReview } from "../protocol/page";
import type { Rename } from "../protocol/review";
import { shortName } from "../protocol/wording";
import { Button, Card } from "./controls";
import { send } from "./host";
import type { Dispatch } from "./state";

interface RenamesProps {
  readonly review: PageReview;
  readonly accepted: readonly string[];
  readonly dispatch: Dispatch;
}

const textOf = ({ from, to }: Rename): string => `${from}=${to}`;

export function Renames({ review, accepted, dispatch }: RenamesProps): VNode | null {
  const { renames, suggestedRenames } = review;
  if (renames.length + suggestedRenames.length === 0) return null;
  const inForce = new Set(renames.map(textOf));

  function toggle(rename: Rename): void {
    const text = textOf(rename);
    // One that is in force and was not accepted on this page is remembered from an earlier sync.
    if (inForce.has(text) && !accepted.includes(text)) send({ type: "forgetRename", from: rename.from });
    else dispatch({ type: "rename", rename: text, accepted: !inForce.has(text) });
  }

  return (
    <Card tone="info" icon="replace" title={suggestedRenames.length > 0 ? "Is this a rename?" : "Renames"}>
      <p>A rename keeps the data in place. Otherwise the old data goes to the shelf.</p>
      <ul class="renames">
        {[...renames, ...suggestedRenames].map((rename) => (
          <li key={textOf(rename)}>
            <span>
              {rename.kind} <code>{shortName(rename.from)}</code> to <code>{shortName(rename.to)}</code>
            </span>
            <Button onClick={() => toggle(rename)}>{inForce.has(textOf(rename)) ? "Not a rename" : "Rename"}</Button>
          </li>
        ))}
      </ul>
    </Card>
  );
}
