// The language server. It hosts the engine in a process of its own, so that the editor never stalls.
import { fileURLToPath } from "node:url";
import { TextDocument } from "vscode-languageserver-textdocument";
import {
  createConnection,
  TextDocuments,
  TextDocumentSyncKind,
  type WorkspaceFolder,
} from "vscode-languageserver/node";
import { speakToEditor } from "../audience";
import { Editor } from "./editor";
import { answerRequests } from "./requests";
import { Workspace } from "./workspace";

speakToEditor();

const connection = createConnection();
const documents = new TextDocuments(TextDocument);
const workspace = new Workspace(new Editor(connection, documents));

function pathsOf(resources: readonly Pick<WorkspaceFolder, "uri">[]): string[] {
  const paths = resources.filter(({ uri }) => uri.startsWith("file:")).map(({ uri }) => fileURLToPath(uri));
  // VS Code writes a drive's letter small, and a terminal large. Both must find what the other has remembered.
  return paths.map((path) => path.replace(/^[a-z]:/, (drive) => drive.toUpperCase()));
}

connection.onInitialize(({ workspaceFolders }) => {
  connection.onInitialized(() => {
    workspace.changeFolders(pathsOf(workspaceFolders ?? []), []);
    connection.workspace.onDidChangeWorkspaceFolders(({ added, removed }) =>
      workspace.changeFolders(pathsOf(added), pathsOf(removed)),
    );
  });
  return {
    capabilities: {
      textDocumentSync: TextDocumentSyncKind.Incremental,
      workspace: { workspaceFolders: { supported: true, changeNotifications: true } },
    },
  };
});

connection.onDidChangeWatchedFiles(({ changes }) => workspace.filesChanged(pathsOf(changes)));
documents.onDidChangeContent(({ document }) => workspace.filesChanged(pathsOf([document])));
// Closing a file without saving it brings back what is on the disk.
documents.onDidClose(({ document }) => workspace.filesChanged(pathsOf([document])));
connection.onShutdown(() => workspace.close());

answerRequests(connection, workspace);
documents.listen(connection);
connection.listen();
