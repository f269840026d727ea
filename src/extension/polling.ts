// Nothing tells Lockstep that a database was changed from outside. So it looks when something that may have done so ends,
// and now and then while the window has the focus. Without the focus there is no timer and no connection.
import * as vscode from "vscode";
import { failureOf, type Engine } from "./engine";

const IN_USE_MS = 3000;
const IDLE_MS = 15_000;
/** A large schema takes longer to look at, and is looked at less often. */
const PAUSE_PER_MS = 20;
/** The click that brings the focus back may open the review, which a whole comparison would hold up. */
const AFTER_RETURN_MS = 1500;

export class Polling implements vscode.Disposable {
  private readonly endings = new vscode.EventEmitter<void>();
  private readonly subscriptions: vscode.Disposable;
  private timer: NodeJS.Timeout | undefined;
  private thorough: NodeJS.Timeout | undefined;
  private hadFocus = vscode.window.state.focused;
  /** Rows may have changed, which no look tells. */
  readonly onActivity = this.endings.event;

  constructor(private readonly engine: Engine) {
    const ended = (): void => {
      if (!vscode.window.state.focused) return;
      void this.look(true);
      this.endings.fire();
    };
    this.subscriptions = vscode.Disposable.from(
      this.endings,
      vscode.window.onDidEndTerminalShellExecution(ended),
      vscode.window.onDidCloseTerminal(ended),
      vscode.tasks.onDidEndTask(ended),
      vscode.debug.onDidTerminateDebugSession(ended),
      vscode.window.onDidChangeWindowState((state) => this.follow(state)),
    );
    this.schedule(0);
  }

  dispose(): void {
    this.hadFocus = false;
    clearTimeout(this.timer);
    clearTimeout(this.thorough);
    this.subscriptions.dispose();
  }

  private follow({ focused, active }: vscode.WindowState): void {
    const isBack = focused && !this.hadFocus;
    this.hadFocus = focused;
    if (!focused) clearTimeout(this.thorough);
    if (isBack && this.engine.isRunning) {
      this.thorough = setTimeout(() => void this.engine.refresh({ quietly: true }), AFTER_RETURN_MS);
      this.endings.fire();
    }
    if (isBack || (focused && active)) void this.look(false);
    else this.schedule(0);
  }

  private async look(afterActivity: boolean): Promise<void> {
    clearTimeout(this.timer);
    const took = this.engine.isRunning
      ? await this.engine.call("lockstep/poll", { afterActivity }).catch(failureOf)
      : 0;
    this.schedule(typeof took === "number" ? took : 0);
  }

  private schedule(took: number): void {
    clearTimeout(this.timer);
    const pause = vscode.window.state.active ? Math.min(Math.max(IN_USE_MS, took * PAUSE_PER_MS), IDLE_MS) : IDLE_MS;
    if (this.hadFocus) this.timer = setTimeout(() => void this.look(false), pause);
  }
}
