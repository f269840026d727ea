import { randomUUID } from "node:crypto";
import * as vscode from "vscode";

/** Gives a panel its icon and one of the bundled pages, which can load nothing else. */
export function showPage(panel: vscode.WebviewPanel, extension: vscode.Uri, page: "review" | "shelf"): void {
  const { webview } = panel;
  const icon = (theme: string): vscode.Uri => vscode.Uri.joinPath(extension, "media", `tab-${theme}.svg`);
  const assets = vscode.Uri.joinPath(extension, "dist", "webview");
  const asset = (name: string): string => webview.asWebviewUri(vscode.Uri.joinPath(assets, name)).toString();
  const nonce = randomUUID();
  const policy = [
    "default-src 'none'",
    "base-uri 'none'",
    "form-action 'none'",
    `script-src 'nonce-${nonce}'`,
    `style-src ${webview.cspSource}`,
    `font-src ${webview.cspSource}`,
  ];
  panel.iconPath = { light: icon("light"), dark: icon("dark") };
  webview.options = { enableScripts: true, enableForms: false, localResourceRoots: [assets] };
  webview.html = `<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8">
        <meta http-equiv="Content-Security-Policy" content="${policy.join("; ")}">
        <meta name="viewport" content="width=device-width, initial-scale=1">
        <title>${page === "review" ? "Sync database" : "Shelf"}</title>
        <link rel="stylesheet" href="${asset("review.css")}">
        <script defer nonce="${nonce}" src="${asset(`${page}.js`)}"></script>
      </head>
      <body></body>
    </html>`;
}
