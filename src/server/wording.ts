/** What the engine says of the command line's flags and commands, and what is true of the editor instead. */
const REPHRASINGS: readonly (readonly [RegExp, string])[] = [
  [/,? or pass --[\w-]+(?: for one run)?/g, ""],
  [/ with --model or(?= in)| or --model/g, ""],
  [/ in the editor or (?:in a terminal|with "lockstep allow-host")/g, ""],
  [/"lockstep init[^"]*" or | with "lockstep apply"| with --only/g, ""],
  [/run "lockstep unprotect"/g, "choose Lift protection"],
  [/`lockstep migration write`, or ("[^"]*") in the editor/g, "$1"],
  [/`lockstep status` lists the ids/g, "Compare again"],
  [/`lockstep status`/g, "the status bar"],
  [/`lockstep shelf list`/g, "The Shelf view"],
  [/"lockstep fork drop [^"]*"|"lockstep fork list"/g, "Drop a fork"],
  [/With --conflicts shelve,/g, "If you choose to set rows aside,"],
];

export function forEditor(text: string): string {
  return REPHRASINGS.reduce((now, [words, others]) => now.replace(words, others), text);
}
