/** The lines that open the two directions in a file that holds both. */
export interface Markers {
  readonly up: RegExp;
  readonly down: RegExp;
  /** A line that ends a statement as a semicolon does. */
  readonly end?: RegExp;
}

export interface Sections {
  readonly up: string;
  readonly down?: string;
}

/** Each direction keeps its own lines and has the others emptied, so that line numbers stay those of the file. */
export function sectionsOf(text: string, markers: Markers): Sections {
  const lines = { up: new Array<string>(), down: new Array<string>() };
  const opened = new Set<keyof typeof lines>();
  // What comes before the first marker can only be comments, or a whole file that has no markers.
  let direction: keyof typeof lines = "up";
  for (const line of text.split("\n")) {
    const opens = markers.up.test(line) ? "up" : markers.down.test(line) ? "down" : undefined;
    // A tool sends each section by itself, so the last statement of one needs no semicolon.
    const endsStatement = opens ? opened.has(opens) : markers.end?.test(line);
    if (opens) opened.add(opens);
    direction = opens ?? direction;
    lines[direction].push(endsStatement ? ";" : line);
    lines[direction === "up" ? "down" : "up"].push("");
  }
  return { up: lines.up.join("\n"), down: lines.down.join("\n") };
}

/** With the lines before the first marker emptied, for a tool that passes over them. */
export function fromFirstMarker(text: string, markers: Markers): string {
  const offsets = [markers.up, markers.down].map((marker) => text.search(marker)).filter((offset) => offset >= 0);
  const start = offsets.length > 0 ? Math.min(...offsets) : 0;
  return text.slice(0, start).replace(/.+/g, "") + text.slice(start);
}

export function lineAt(text: string, offset: number): number {
  return text.slice(0, offset).split("\n").length;
}
