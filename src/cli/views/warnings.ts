import { styled, type Line } from "../text";

export function warningLines(warnings: readonly string[], indent = ""): Line[] {
  return warnings.map((warning) => [indent, styled("yellow", "warning: "), warning]);
}
