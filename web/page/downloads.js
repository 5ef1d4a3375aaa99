// What the page fetches after it has opened. Any of it can fail on a poor connection.
import { compiledModule } from "../lib/engine.js";

export const NOT_DOWNLOADED = "A part of this page did not download. Check your connection, and try again.";
const TOO_OLD = "This browser cannot run unecho. Update it, or open the page in another.";

/** One of the page's own sounds. @param {string} name */
export async function ownFile(name) {
  try {
    const response = await fetch(new URL(name, import.meta.url));
    if (response.ok) return new File([await response.blob()], name);
  } catch {}
  throw new Error(NOT_DOWNLOADED);
}

export async function loadEngine() {
  await compiledModule().catch(({ cause }) => {
    throw new Error(!globalThis.WebAssembly || cause instanceof WebAssembly.CompileError ? TOO_OLD : NOT_DOWNLOADED);
  });
}
