/** The lines that open the two directions in a file that holds both. */
export interface Markers {
  readonly up: RegExp;
  readonly down: RegExp;
}

/** Keeps the lines that migrate up and empties the others, so that line numbers stay those of the file. */
export function upSections(text: string, { up, down }: Markers): string {
  // What comes before the first marker can only be comments, or a whole file that has no markers.
  let keep = true;
  return text
    .split("\n")
    .map((line) => {
      if (up.test(line)) keep = true;
      else if (down.test(line)) keep = false;
      return keep ? line : "";
    })
    .join("\n");
}
