// Prints the JSON Schema of lockstep.json.
import { toJsonSchema, type JsonSchema, type OverrideActionContext } from "@valibot/to-json-schema";
import { Settings } from "../src/workspace/settings-format";

/** Metadata is JSON Schema's own keywords, but for `mayBePath`. */
function withMetadata({ valibotAction: action, jsonSchema }: OverrideActionContext): JsonSchema | undefined {
  if (!("metadata" in action)) return undefined;
  const merged: JsonSchema & { mayBePath?: boolean } = Object.assign({}, jsonSchema, action.metadata);
  const { mayBePath, ...schema } = merged;
  return mayBePath ? { anyOf: [{ type: "string", minLength: 1 }, schema] } : schema;
}

const schema = toJsonSchema(Settings, {
  typeMode: "output",
  ignoreActions: ["trim", "check"],
  overrideAction: withMetadata,
});
console.log(JSON.stringify({ title: "Lockstep settings", allowComments: true, allowTrailingCommas: true, ...schema }));
