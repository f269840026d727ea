// VS Code copies a message several times on its way to a page, and bytes are cheaper to copy than thousands of objects.
import type { ToPage } from "./page";

export type Packed = Exclude<ToPage, { type: "review" }> | { readonly type: "review"; readonly json: Uint8Array };

export function packed(message: ToPage): Packed {
  return message.type === "review"
    ? { type: "review", json: new TextEncoder().encode(JSON.stringify(message)) }
    : message;
}

export function unpacked(message: Packed): ToPage {
  return message.type === "review" ? JSON.parse(new TextDecoder().decode(message.json)) : message;
}
