// Jupyter's contents API, in place of JupyterLite's drive, which writes over whatever has a name and
// takes % in a name for an escape. Each operation is one transaction, so tabs cannot interleave.
// A file whose name is taken by another is kept as NAME_mine_N.

import { ContentProviderRegistry, IDefaultDrive, PathExt, ServerConnection, Signal } from "./jupyter.js";
import { openInNewTab } from "./address.js";
import { transaction } from "./database.js";
import { Files, FOLDER, refusal } from "./files.js";
import { convert, isNotebook, notebookIn, toBytes, work } from "./formats.js";
import { notify } from "./notices.js";
import { fetchPublished, published } from "./published.js";

const EMPTY = {
  directory: FOLDER,
  notebook: { format: "json", content: { cells: [], metadata: {}, nbformat: 4, nbformat_minor: 5 } },
  file: { format: "text", content: "" },
};

const described = (file) => ({ ...file, content: null });

function decoded(path) {
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

function checked(path) {
  const plain = PathExt.normalize(path);
  if (["", ".", ".."].includes(plain.split("/")[0]) || plain.endsWith("/")) {
    throw refusal(400, `"${path}" is not a name for a file`);
  }
  return plain;
}

/** Say what became of the file that had this name. */
function announce(path, kept) {
  if (kept) {
    notify("warning", `The earlier file of that name is kept as ${kept}.`, { "Open it": () => openInNewTab(kept) });
  } else if (published.has(path)) {
    notify("info", `Your ${path} takes the place of the book's. Rename yours to see the book's again.`);
  }
}

class Drive {
  name = "BrowserStorage";
  isDisposed = false;
  fileChanged = new Signal(this);
  serverSettings = ServerConnection.makeSettings();
  contentProviderRegistry = new ContentProviderRegistry(); // the audio and video players use it
  #uploads = new Map();
  #tabs = new BroadcastChannel("mvlib book files");

  constructor() {
    // Through this an open document follows a rename in another tab, and a file list stays current.
    this.#tabs.onmessage = ({ data }) => this.fileChanged.emit(data);
  }

  dispose() {}

  #read(action) {
    return transaction("readonly", (...stores) => action(new Files(...stores)));
  }

  async #write(action) {
    let files;
    const value = await transaction("readwrite", (...stores) => action((files = new Files(...stores))));
    for (const change of files.changes) {
      this.fileChanged.emit(change);
      this.#tabs.postMessage(change);
    }
    return value;
  }

  async #find(path, withContent) {
    if (!path) return { ...FOLDER, name: "", path };
    const file = await this.#read((files) => files.get(path));
    if (file) return file;
    if (published.has(path)) return withContent ? fetchPublished(path) : published.get(path);
    throw refusal(404, `There is no file named ${path}`);
  }

  /** The `hash` is the work itself. A document holds on to it, and gives it to `saveDocument`. */
  async get(path, options = {}) {
    const provider = this.contentProviderRegistry.getProvider(options.contentProviderId);
    if (provider) return provider.get(path, options);
    // A picture in Markdown is asked for by its address, in which a space is %20.
    let file = await this.#find(path, options.content).catch((error) => {
      if (decoded(path) === path) throw error;
      return this.#find(decoded(path), options.content);
    });
    if (!options.content) return described(file);
    if (file.type === "directory") {
      const listed = new Map(path ? [] : published);
      for (const own of await this.#read((files) => files.list(path))) listed.set(own.name, described(own));
      return { ...file, content: [...listed.values()] };
    }
    file = convert(file, options.format ?? (isNotebook(path) && notebookIn(file) ? "json" : file.format));
    return options.hash ? { ...file, hash: work(file) } : file;
  }

  async getDownloadUrl(path) {
    const file = await this.#find(PathExt.removeSlash(path), true);
    return URL.createObjectURL(new Blob([toBytes(file)], { type: file.mimetype ?? "" }));
  }

  /**
   * Save an open document, which last read or wrote the work `base`. If another tab has stored other
   * work since, the document goes under a second name, or is not written if it is `dispensable`.
   */
  saveDocument(document, base, dispensable) {
    const { path } = document;
    const hash = work(document);
    return this.#write(async (files) => {
      const conflict = await files.holdsOtherWork(path, [base, hash]);
      if (conflict && dispensable) return null;
      return { ...described(await files.put(conflict ? await files.secondName(path) : path, document)), hash };
    });
  }

  /** Store an open document under a second name, which is returned. */
  keepDocument(document) {
    return this.#write((files) => files.putBeside(document.path, document));
  }

  /** Put `original` in an open document's place. The document is kept as `mine`, and another tab's work as `other`. */
  replaceDocument(document, base, original) {
    const { path } = document;
    return this.#write(async (files) => {
      const mine = await files.putBeside(path, document);
      const other = (await files.holdsOtherWork(path, [base, work(document)])) && (await files.keep(path, original));
      return { ...described(await files.put(path, original)), hash: work(original), mine, other };
    });
  }

  /** Put a file at a path, and keep what was there. */
  async saveAs(target, incoming) {
    const path = checked(target);
    const [kept, file] = await this.#write(async (files) => [await files.keep(path, incoming), await files.put(path, incoming)]);
    announce(path, kept);
    return { ...described(file), hash: work(file) };
  }

  /** Save an upload, which has a `name`, or a file that Python writes. */
  async save(path, { name, format = "base64", content = "", chunk }) {
    if (chunk) {
      // A large upload comes in chunks 1, 2, ..., -1. Nothing is stored until the last.
      const bytes = (chunk === 1 ? "" : this.#uploads.get(path)) + atob(content);
      this.#uploads.set(path, bytes);
      if (chunk !== -1) return { name, path };
      this.#uploads.delete(path);
      content = btoa(bytes);
    }
    if (name || isNotebook(path)) return this.saveAs(path, { format, content });
    // A program that writes its results again expects to replace them.
    return described(await this.#write((files) => files.put(checked(path), { format, content })));
  }

  async rename(from, target) {
    const to = checked(target);
    const source = await this.#find(from, true);
    if (to === from) return described(source);
    if (to.startsWith(`${from}/`) || from.startsWith(`${to}/`)) {
      throw refusal(400, `${from} cannot become ${to}, since one holds the other`);
    }
    const kept = await this.#write(async (files) => {
      if (!(await files.get(from))) await files.put(from, source); // it is the book's
      const second = (await files.get(to)) && (await files.secondName(to));
      if (second) await files.move(to, second);
      await files.move(from, to);
      return second;
    });
    announce(to, kept);
    return { ...described(source), path: to, name: PathExt.basename(to) };
  }

  /** Store a file under the first free name of `candidate(0)`, `candidate(1)`, ... */
  #create(folder, candidate, incoming) {
    return this.#write(async (files) => {
      const path = await files.unused((number) => PathExt.join(folder, candidate(number)));
      return described(await files.put(path, incoming));
    });
  }

  async copy(path, folder) {
    const source = await this.#find(path, true);
    if (source.type === "directory") throw refusal(400, "A folder cannot be copied");
    const extension = PathExt.extname(path);
    const stem = PathExt.basename(path, extension);
    return this.#create(folder, (number) => stem + " (copy)".repeat(number) + extension, source);
  }

  newUntitled({ path = "", type = "notebook", ext = "" } = {}) {
    const stem = { directory: "Untitled Folder", notebook: "Untitled", file: "untitled" }[type];
    const extension = { directory: "", notebook: ".ipynb", file: PathExt.normalizeExtension(ext) }[type];
    return this.#create(path, (number) => `${stem}${number || ""}${extension}`, EMPTY[type]);
  }

  async delete(path) {
    await this.#write((files) => files.remove(checked(path)));
  }

  async listCheckpoints(path) {
    const copies = await this.#read((files) => files.history(path));
    return copies.map(({ last_modified }, index) => ({ id: `${index}`, last_modified }));
  }

  async createCheckpoint(path) {
    try {
      const file = await this.#find(path, true);
      await this.#write(async (files) => files.setHistory(path, [...(await files.history(path)), file]));
    } catch (error) {
      console.warn(error); // Python starts only after a notebook's first checkpoint, and must start in a full browser too
    }
    return (await this.listCheckpoints(path)).at(-1);
  }

  async restoreCheckpoint(path, id) {
    const copies = await this.#read((files) => files.history(path));
    await this.saveAs(path, copies[id]);
  }

  deleteCheckpoint(path, id) {
    return this.#write(async (files) => files.setHistory(path, (await files.history(path)).toSpliced(id, 1)));
  }
}

export const drive = new Drive();
export const plugin = { id: "book:drive", autoStart: true, provides: IDefaultDrive, activate: () => drive };
