// A process speaks either to a terminal or to the editor, where a flag or a command of the command line is no help.
let isEditor = false;

export function speakToEditor(): void {
  isEditor = true;
}

/** The part of a sentence that names a flag or a command, and what the editor says in its place. */
export function inTerminal(words: string, inEditor = ""): string {
  return isEditor ? inEditor : words;
}
