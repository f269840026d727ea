/** Masks the passwords of URLs and connection strings. A variable in a password's place is no secret, and stays. */
export function withLoginsMasked(text: string): string {
  return text
    .replace(/(:\/\/[^\s:/@]*:)(?!\$\{\w+\}@)\S+@/g, "$1***@")
    .replace(/\b((?:password|pwd)\s*=\s*)(?:"[^"\n]*"|'[^'\n]*'|[^\s;&]+?(?=["']?(?:[\s;&]|$)))/gi, "$1***");
}
