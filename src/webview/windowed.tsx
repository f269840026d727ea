import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

const BLOCK_SIZE = 16;

interface WindowedProps<Item> {
  readonly items: readonly Item[];
  /** The index of an item that stays in the page, with its neighbours, so that a jump to it lands where it should. */
  readonly keep: number;
  /** A guess, for items that have not been seen yet. */
  readonly itemHeight: number;
  readonly render: (item: Item, index: number) => VNode;
}

/** Renders a long list in blocks, of which only those near the viewport have content. */
export function Windowed<Item>({ items, keep, itemHeight, render }: WindowedProps<Item>): VNode {
  const starts = Array.from({ length: Math.ceil(items.length / BLOCK_SIZE) }, (_, block) => block * BLOCK_SIZE);
  return (
    <>
      {starts.map((start) => (
        <Block
          key={start}
          kept={Math.abs(Math.floor(keep / BLOCK_SIZE) * BLOCK_SIZE - start) <= BLOCK_SIZE}
          guess={Math.min(BLOCK_SIZE, items.length - start) * itemHeight}
          content={() => items.slice(start, start + BLOCK_SIZE).map((item, offset) => render(item, start + offset))}
        />
      ))}
    </>
  );
}

function Block({ kept, guess, content }: { kept: boolean; guess: number; content: () => VNode[] }): VNode {
  const element = useRef<HTMLDivElement>(null);
  const [seen, setSeen] = useState<{ near: boolean; height?: number }>({ near: false });

  useEffect(() => {
    const observer = new IntersectionObserver(
      (entries) => {
        for (const { isIntersecting, boundingClientRect } of entries) {
          setSeen({ near: isIntersecting, height: boundingClientRect.height });
        }
      },
      // A webview is a frame, and without a root the margin would apply to the window around it.
      { root: document, rootMargin: "1200px 0px" },
    );
    if (element.current) observer.observe(element.current);
    return () => observer.disconnect();
  }, []);

  const filled = kept || seen.near;
  return (
    <div ref={element} style={{ height: filled ? "auto" : `${seen.height ?? guess}px` }}>
      {filled && content()}
    </div>
  );
}
