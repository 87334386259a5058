// Writes a name, as the API gives it, as one word of a command to paste. It follows quote.Shell.

import { visible } from "./dom.js";

export function quote(text) {
  const word = visible(text.replace(/\\(?!x[0-9a-f]{2})/gi, "\\x5c")).replace(/^-/, "\\x2d");
  return /^[\w\-./:@+]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
