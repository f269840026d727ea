// PostgreSQL says that an object is missing by a code, but has no field for which one. So this is the one place that
// reads its messages. The names are only hints, for what to try next and where to point: no result rests on them.
import { messageOf } from "../errors";

/** The quotation marks of PostgreSQL's translations: » “ ” „ «. As escapes, since a bundle of pure ASCII is read faster. */
const OTHER_QUOTES = /[\xbb\u201c\u201d\u201e]|\xab ?| \xbb/g;
const NAME = /(?:"[^"]*"|\w+)(?:\.(?:"[^"]*"|\w+))*/g;

/** The names in an error, each by its parts: `relation "auth.users" does not exist` gives `[["auth", "users"]]`. */
export function namesInError(error: unknown): string[][] {
  const message = messageOf(error).replace(OTHER_QUOTES, '"');
  return [...message.matchAll(NAME)].flatMap(({ 0: name, index }) => {
    // A function's name has no quotes, and nor has the type of its argument.
    const isName = /[".]/.test(name) || /^(\(| does not)/.test(message.slice(index + name.length));
    return isName ? [name.replaceAll('"', "").split(".")] : [];
  });
}
