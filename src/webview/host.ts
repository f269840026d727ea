import { unpacked, type Packed } from "../protocol/packing";
import type { FromPage, FromShelfPage, ToPage } from "../protocol/page";

declare function acquireVsCodeApi(): {
  postMessage(message: FromPage | FromShelfPage): void;
  setState(state: { project: string }): void;
};

const host = acquireVsCodeApi();

export function send(message: FromPage | FromShelfPage): void {
  host.postMessage(message);
}

/** Returns the function that stops listening. */
export function listen(receive: (message: ToPage) => void): () => void {
  const listener = ({ data }: MessageEvent<Packed>): void => {
    // VS Code hands this state back after a window reload, which is how the extension knows what the page showed.
    if (data.type === "opened") host.setState({ project: data.project });
    receive(unpacked(data));
  };
  window.addEventListener("message", listener);
  return () => window.removeEventListener("message", listener);
}
