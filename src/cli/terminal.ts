import { createInterface } from "node:readline";
import { createColors } from "picocolors";
import { harmless, styled, type Line } from "./text";

/** Raised only for a change that could break a reader. Keys may be added without it. */
export const JSON_VERSION = 1;
const SPINNER = "|/-\\";
const SPINNER_STEP_MS = 120;
/** Work that is over sooner than this shows no progress. */
const QUIET_MS = 400;
const ERASE_LINE = "\r\x1b[K";

/** Results go to standard output. Questions, progress and problems go to standard error. */
export class Terminal {
  readonly canAsk = process.stdin.isTTY === true && process.stderr.isTTY === true;
  private activity = "";
  private spinner: NodeJS.Timeout | undefined;
  private spinnerShows = false;

  constructor(private readonly signal: AbortSignal) {}

  print(lines: readonly Line[]): void {
    this.write(process.stdout, lines);
  }

  warn(lines: readonly Line[]): void {
    this.write(process.stderr, lines);
  }

  printJson(value: object): void {
    this.stopProgress();
    process.stdout.write(`${harmless(JSON.stringify({ version: JSON_VERSION, ...value }, null, 2), "\n")}\n`);
  }

  /** Exact in a file or a pipe, where an escaped name would be another name. */
  printSql(sql: string): void {
    this.stopProgress();
    process.stdout.write(process.stdout.isTTY ? harmless(sql, "\n\t") : sql);
  }

  /** Waits for the reader, so that memory stays flat. Gives false once that has gone. */
  printData(text: string): Promise<boolean> {
    this.stopProgress();
    const shown = process.stdout.isTTY ? harmless(text.replaceAll("\r\n", "\n"), "\n") : text;
    return new Promise((resolve) => process.stdout.write(shown, (error) => resolve(!error)));
  }

  progress(activity: string): void {
    this.activity = harmless(activity);
    if (this.spinner || !process.stderr.isTTY || process.env.TERM === "dumb") return;
    let step = 0;
    this.spinner = setInterval(() => {
      if (++step * SPINNER_STEP_MS < QUIET_MS) return;
      const line = `${SPINNER.charAt(step % SPINNER.length)} ${this.activity}`;
      process.stderr.write(ERASE_LINE + line.slice(0, (process.stderr.columns || 80) - 1));
      this.spinnerShows = true;
    }, SPINNER_STEP_MS).unref();
  }

  stopProgress(): void {
    clearInterval(this.spinner);
    if (this.spinnerShows) process.stderr.write(ERASE_LINE);
    [this.spinner, this.spinnerShows] = [undefined, false];
  }

  /** Anything but a yes is a no. */
  async confirm(question: string): Promise<boolean> {
    return /^y(?:es)?$/i.test((await this.ask(`${question} [y/N]`)) ?? "");
  }

  /** Undefined if the user gives no answer. */
  async choose<Option extends { readonly label: string }>(
    question: string,
    options: readonly Option[],
  ): Promise<Option | undefined> {
    this.warn([styled("bold", question), ...options.map(({ label }, index) => `  ${index + 1}. ${label}`)]);
    for (;;) {
      const answer = await this.ask(`Number [1-${options.length}]:`);
      const chosen = options[Number(answer) - 1];
      if (chosen || !answer) return chosen;
    }
  }

  private async ask(question: string): Promise<string | undefined> {
    this.stopProgress();
    this.signal.throwIfAborted();
    // The terminal keeps its own line editing, so Ctrl-C stays a signal.
    const lines = createInterface({ input: process.stdin, terminal: false, signal: this.signal });
    process.stderr.write(`${render(styled("bold", question), process.stderr)} `);
    const answer = await new Promise<string | undefined>((resolve) =>
      lines.once("line", resolve).once("close", () => resolve(undefined)),
    );
    lines.close();
    if (answer === undefined) process.stderr.write("\n");
    this.signal.throwIfAborted();
    return answer?.trim();
  }

  private write(stream: NodeJS.WriteStream, lines: readonly Line[]): void {
    this.stopProgress();
    stream.write(lines.map((line) => `${render(line, stream)}\n`).join(""));
  }
}

const COLORS = createColors(true);

function render(line: Line, stream: NodeJS.WriteStream): string {
  const { NO_COLOR, FORCE_COLOR, TERM } = process.env;
  const hasColor = !NO_COLOR && (FORCE_COLOR ? FORCE_COLOR !== "0" : stream.isTTY && TERM !== "dumb");
  return [line]
    .flat()
    .map((span) => {
      if (typeof span === "string") return harmless(span);
      return hasColor ? COLORS[span.style](harmless(span.text)) : harmless(span.text);
    })
    .join("");
}
