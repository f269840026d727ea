/** The words of any text, in lower case and once each. Names inside strings and function bodies count too. */
export function wordsOf(text: string): string[] {
  return [...new Set(text.toLowerCase().match(/[\p{L}\p{N}_]+/gu))];
}

/** Whether a text with these `words` may well use the name. */
export function mentions(words: ReadonlySet<string>, name: string): boolean {
  return wordsOf(name).every((word) => words.has(word));
}
