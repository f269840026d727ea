import { literal } from "../../postgres/quote";
import { address, functionName, identify } from "../catalog-sql";
import { defineKind, type BaseObject, type Kind } from "../kind";
import { FIRING, late, release, words, type Firing } from "../syntax";

export interface EventTrigger extends BaseObject<"event-trigger"> {
  readonly event: string;
  readonly tags: readonly string[] | null;
  readonly function: string;
  readonly firing: Firing;
}

const setFiring = (e: EventTrigger): string => `ALTER EVENT TRIGGER ${e.name} ${FIRING[e.firing]}`;

export const eventTrigger: Kind<EventTrigger> = defineKind<EventTrigger>({
  kind: "event-trigger",
  sign: "pg_event_trigger",
  query: () => `
    SELECT ${identify({ address: address("pg_event_trigger", "e.oid"), name: "quote_ident(evtname)", owner: "evtowner" })},
      evtevent AS event, evttags AS tags, ${functionName("evtfoid")} AS function, evtenabled AS firing
    FROM pg_event_trigger e`,
  reference: (e) => `EVENT TRIGGER ${e.name}`,
  // Last in and first out, so that it sees as little of the sync as it can.
  create: (e) => [
    late(
      words(
        `CREATE EVENT TRIGGER ${e.name} ON ${e.event}`,
        e.tags && `WHEN TAG IN (${e.tags.map(literal).join(", ")})`,
        `EXECUTE FUNCTION ${e.function}()`,
      ),
    ),
    e.firing !== "O" && late(setFiring(e)),
  ],
  drop: (e) => [release(`DROP EVENT TRIGGER ${e.name}`)],
  attributes: { event: "rebuild", tags: "rebuild", function: "rebuild", firing: (e) => [late(setFiring(e))] },
});
