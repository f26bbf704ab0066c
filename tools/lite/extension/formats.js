// A file's content is JSON, text or base64. This converts between them, and compares versions.

export const isNotebook = (path) => path.toLowerCase().endsWith(".ipynb");

export function toBytes({ format, content }) {
  if (format !== "base64") return new TextEncoder().encode(toText({ format, content }));
  const letters = atob(content);
  return new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
}

function toText({ format, content }, { fatal = false } = {}) {
  if (format === "base64") return new TextDecoder("utf-8", { fatal }).decode(toBytes({ format, content }));
  return format === "json" && content !== "" ? JSON.stringify(content, null, 1) : content;
}

/** The same file in another format. */
export function convert(file, format) {
  if (format === file.format) return file;
  const content = {
    json: () => JSON.parse(toText(file)),
    text: () => toText(file),
    base64: () => btoa(toBytes(file).reduce((text, byte) => text + String.fromCharCode(byte), "")),
  }[format]();
  return { ...file, format, content };
}

/** A notebook's JSON, however it is stored or named. Null for other files, and for a damaged notebook. */
export function notebookIn(file) {
  try {
    const notebook = convert(file, "json").content;
    return notebook.nbformat && notebook.cells.every((cell) => cell.cell_type) ? notebook : null;
  } catch {
    return null;
  }
}

const byKey = ([first], [second]) => (first < second ? -1 : 1);

/** For JSON.stringify: a notebook may split any text into lines, and give keys in any order. */
function canonical(_, value) {
  if (Array.isArray(value)) return value.every((line) => typeof line === "string") ? value.join("") : value;
  return value && typeof value === "object" ? Object.fromEntries(Object.entries(value).sort(byKey)) : value;
}

/**
 * The work in a file, as a string that is the same for two files if either can replace the other.
 * A notebook's is its cells, with their outputs and tags. Its other metadata changes whenever Python starts.
 */
export function work(file) {
  const notebook = notebookIn(file);
  if (notebook) {
    const cells = notebook.cells.map(({ cell_type, source, outputs = [], attachments = {}, metadata }) =>
      [cell_type, source, outputs, attachments, `${metadata?.tags ?? ""}`]);
    return JSON.stringify(cells, canonical);
  }
  try {
    return toText(file, { fatal: true });
  } catch {
    return file.content; // bytes that are not text
  }
}
