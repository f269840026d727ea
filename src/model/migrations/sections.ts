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
  // What comes before the first marker can only be comments, or a whole file that has no markers.
  let isUp = true;
  const lines = text.split("\n").map((line) => {
    if (markers.up.test(line)) isUp = true;
    else if (markers.down.test(line)) isUp = false;
    return { isUp, line: markers.end?.test(line) ? ";" : line };
  });
  const section = (wanted: boolean): string => lines.map(({ isUp, line }) => (isUp === wanted ? line : "")).join("\n");
  return { up: section(true), down: section(false) };
}
