import type { Node, RangeVar } from "libpg-query";

type Tag<Union> = Union extends unknown ? keyof Union : never;
export type NodeTag = Tag<Node>;
export type NodeBody<T extends NodeTag> = Extract<Node, Record<T, unknown>>[T];

export function tagOf(node: Node | undefined): string {
  return Object.keys(node ?? {})[0] ?? "";
}

/** The body of `node`, if it is a `tag`. */
export function bodyOf<T extends NodeTag>(node: Node | undefined, tag: T): NodeBody<T> | undefined {
  // TypeScript cannot narrow a union by a generic key.
  return (node as Partial<Record<T, NodeBody<T>>> | undefined)?.[tag];
}

export function bodiesOf<T extends NodeTag>(nodes: readonly Node[] | undefined, tag: T): NodeBody<T>[] {
  return (nodes ?? []).flatMap((node) => bodyOf(node, tag) ?? []);
}

/** Every `tag` at any depth. */
export function findAll<T extends NodeTag>(tree: Node | undefined, tag: T): NodeBody<T>[] {
  const found: NodeBody<T>[] = [];
  const queue: unknown[] = [tree];
  for (const value of queue) {
    if (typeof value !== "object" || value === null) continue;
    const body = bodyOf(value as Node, tag);
    if (body) found.push(body);
    for (const child of Object.values(value)) if (typeof child === "object") queue.push(child);
  }
  return found;
}

export function stringsOf(nodes: readonly Node[] | undefined): string[] {
  return bodiesOf(nodes, "String").map(({ sval = "" }) => sval);
}

/** The value of one of a statement's options, such as a function's `language`. */
export function optionOf(options: readonly Node[] | undefined, name: string): Node | undefined {
  return bodiesOf(options, "DefElem").find(({ defname }) => defname === name)?.arg;
}

export function constantOf(node: Node | undefined): string | undefined {
  const constant = bodyOf(node, "A_Const")?.sval;
  return constant && (constant.sval ?? "");
}

export function partsOf({ schemaname, relname = "" }: RangeVar = {}): string[] {
  return schemaname ? [schemaname, relname] : [relname];
}

/** The parser's locations count UTF-8 bytes. */
export function offsetOfByte(text: string, byte: number): number {
  return Buffer.byteLength(text) === text.length ? byte : Buffer.from(text).toString("utf8", 0, byte).length;
}
