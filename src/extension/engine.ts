import { randomUUID } from "node:crypto";
import * as vscode from "vscode";
import {
  CancellationToken,
  ErrorCodes,
  LanguageClient,
  ProgressType,
  ResponseError,
  State,
  TransportKind,
} from "vscode-languageclient/node";
import {
  GONE_NOTIFICATION,
  PASSWORD_REQUEST,
  STATE_NOTIFICATION,
  type Answer,
  type Call,
  type Failure,
  type Method,
  type ParamsOf,
  type ProjectState,
  type ResultOf,
} from "../protocol/engine";

export interface CallOptions {
  readonly token?: vscode.CancellationToken;
  readonly onProgress?: (message: string) => void;
}

export class EngineError extends Error {
  constructor(readonly failure: Failure) {
    super(failure.message);
  }
}

export const ENGINE_STOPPED: Failure = {
  code: "outcome-unknown",
  message: "Lockstep's engine stopped.",
  cure: "A sync that was under way is wholly applied or not at all. Compare again to see which.",
};

const CONNECTION_LOST: readonly number[] = [
  ErrorCodes.PendingResponseRejected,
  ErrorCodes.ConnectionInactive,
  ErrorCodes.MessageWriteError,
];
const PROGRESS = new ProgressType<string>();

/** The language server, as the rest of the extension sees it. The client restarts it when it crashes. */
export class Engine {
  private readonly client: LanguageClient;
  private readonly states = new vscode.EventEmitter<ProjectState>();
  private readonly removals = new vscode.EventEmitter<string>();
  private readonly runs = new vscode.EventEmitter<"stopped" | "started">();
  readonly onState = this.states.event;
  readonly onProjectGone = this.removals.event;
  readonly onRun = this.runs.event;

  constructor(context: vscode.ExtensionContext, log: vscode.LogOutputChannel) {
    const sqlFiles = vscode.workspace.createFileSystemWatcher("**/*.sql");
    const module = context.asAbsolutePath("dist/server.js");
    // Its working folder is not the workspace, which Windows would then refuse to rename or delete.
    const server = { module, transport: TransportKind.ipc, options: { cwd: context.extensionPath } };
    this.client = new LanguageClient("lockstep", "Lockstep", server, {
      documentSelector: [
        { scheme: "file", language: "sql" },
        { scheme: "file", pattern: "**/*.{sql,pgsql,psql}" },
      ],
      synchronize: { fileEvents: sqlFiles },
      outputChannel: log,
      // Tracing stays off whatever the log's level, as a stored password passes through the connection.
      traceOutputChannel: {
        ...log,
        logLevel: vscode.LogLevel.Off,
        onDidChangeLogLevel: () => new vscode.Disposable(() => undefined),
      },
    });
    context.subscriptions.push(
      sqlFiles,
      this.states,
      this.removals,
      this.runs,
      this.client.onNotification(STATE_NOTIFICATION, (state: ProjectState) => this.states.fire(state)),
      this.client.onNotification(GONE_NOTIFICATION, ({ id }: { id: string }) => this.removals.fire(id)),
      this.client.onRequest(PASSWORD_REQUEST, async ({ login }: { login: string }) => {
        return (await context.secrets.get(login)) ?? null;
      }),
      this.client.onDidChangeState(({ newState }) => {
        if (newState === State.Stopped) this.runs.fire("stopped");
        if (newState === State.Running) this.runs.fire("started");
      }),
    );
  }

  get isRunning(): boolean {
    return this.client.isRunning();
  }

  start(): Promise<void> {
    return this.client.start();
  }

  async stop(): Promise<void> {
    if (this.isRunning) await this.client.stop();
  }

  /** Throws an `EngineError` where the engine answers with a failure. */
  async call<M extends Method>(method: M, params: ParamsOf<M>, options: CallOptions = {}): Promise<ResultOf<M>> {
    // The client would send an undefined token as a second parameter.
    const { token = CancellationToken.None } = options;
    const call: Call<M> = { params, progress: randomUUID() };
    const progress = this.client.onProgress(PROGRESS, call.progress, (message) => options.onProgress?.(message));
    try {
      const answer = await this.client.sendRequest<Answer<ResultOf<M>>>(method, call, token);
      if ("failure" in answer) throw new EngineError(answer.failure);
      return answer.value;
    } catch (error) {
      if (!(error instanceof ResponseError)) throw error;
      if (token.isCancellationRequested) throw new EngineError({ code: "cancelled", message: "Cancelled." });
      throw CONNECTION_LOST.includes(error.code) ? new EngineError(ENGINE_STOPPED) : error;
    } finally {
      progress.dispose();
    }
  }

  /** Resolves when the projects' states are up to date. What goes wrong shows in those states. */
  async refresh(params: ParamsOf<"lockstep/refresh">): Promise<void> {
    // After several crashes in a row the client leaves the server stopped, until the user asks for something.
    await this.start();
    await this.call("lockstep/refresh", params).catch(failureOf);
  }
}

/** The failure that the engine answered with. Any other error is a bug of the extension, and goes on to VS Code. */
export function failureOf(error: unknown): Failure {
  if (error instanceof EngineError) return error.failure;
  throw error;
}
