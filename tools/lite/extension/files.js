// The student's files within one transaction. Nothing here drops a version unless told to remove it.

import { FILE, PathExt, ServerConnection } from "./jupyter.js";
import { result } from "./database.js";
import { isNotebook, toBytes, work } from "./formats.js";
import { published } from "./published.js";

/** An error as Jupyter's server would give it. */
export const refusal = (status, message) => new ServerConnection.ResponseError(new Response(null, { status }), message);

const NEVER = new Date(0).toISOString();
export const FOLDER = { type: "directory", format: "json", content: null, writable: true, created: NEVER, last_modified: NEVER };

const CHECKPOINTS = 5;

const inside = (folder) => (folder ? IDBKeyRange.bound(`${folder}/`, `${folder}0`, false, true) : null); // "0" follows "/"

// The key is what counts: in JupyterLite's own records, a name with % may differ from it.
const named = (file, path) => ({ ...file, path, name: PathExt.basename(path) });

export class Files {
  /**
   * The names that have come, gone or changed, for Jupyter's `fileChanged` signal. One that has come is
   * an "add": on a "new" the file list would move its selection, and on a "save" Save As would close its file.
   */
  changes = [];

  constructor(store, checkpoints) {
    this.store = store;
    this.checkpoints = checkpoints;
  }

  /** The student's file or folder at this path, if there is one. A folder that holds files needs no record. */
  async get(path) {
    const file = (await result(this.store.get(path))) ?? ((await result(this.store.count(inside(path)))) && FOLDER);
    return file ? named(file, path) : null;
  }

  async list(folder) {
    const start = folder ? folder.length + 1 : 0;
    const paths = await result(this.store.getAllKeys(inside(folder)));
    const children = new Set(paths.map((path) => path.slice(0, start) + path.slice(start).split("/")[0]));
    return Promise.all([...children].map((path) => this.get(path)));
  }

  /** The first of `candidate(0)`, `candidate(1)`, ... that neither the student nor the book uses. */
  async unused(candidate) {
    for (let number = 0; ; number++) {
      const path = candidate(number);
      if (!published.has(path) && !(await this.get(path))) return path;
    }
  }

  /** NAME_mine_N, for a second version of the file at this path. */
  secondName(path) {
    const extension = PathExt.extname(path);
    const stem = path.slice(0, path.length - extension.length).replace(/_mine_\d+$/, "");
    return this.unused((number) => `${stem}_mine_${number + 1}${extension}`);
  }

  /** Write a file, whatever was there. */
  async put(path, { type, format, content }) {
    const before = await this.get(path);
    if (before?.type === "directory") throw refusal(400, `${path} is a folder`);
    await this.#checkFolder(PathExt.dirname(path));
    const now = new Date().toISOString();
    const isFolder = type === "directory";
    const file = {
      ...named({ format, content }, path),
      type: isFolder ? type : isNotebook(path) ? "notebook" : "file",
      mimetype: isFolder ? "" : FILE.getType(PathExt.extname(path)),
      size: isFolder ? 0 : toBytes({ format, content }).length,
      created: before?.created ?? now,
      last_modified: now,
      writable: true,
    };
    this.store.put(file, path);
    if (!before) this.#report("add", null, path);
    return file;
  }

  /** Write a second version of the file at this path, and return its name. */
  async putBeside(path, version) {
    return (await this.put(await this.secondName(path), version)).path;
  }

  /** Whether the file at this path holds work other than any that is `known`. */
  async holdsOtherWork(path, known) {
    const file = await this.get(path);
    return Boolean(file) && !known.includes(work(file));
  }

  /** Make way for `incoming`: copy the work at this path to a second name, which is returned. */
  async keep(path, incoming) {
    const file = await this.get(path);
    if (!file?.content || work(file) === work(incoming)) return null;
    return this.putBeside(path, file);
  }

  /** Move a file, or a folder with all in it, to a path that is free. */
  async move(from, to) {
    await this.#checkFolder(PathExt.dirname(to));
    for (const path of await this.#tree(from)) {
      const moved = to + path.slice(from.length);
      this.store.put(named(await this.get(path), moved), moved);
      this.store.delete(path);
      this.setHistory(moved, await this.history(path));
      this.checkpoints.delete(path);
      this.#report("rename", path, moved);
    }
  }

  async remove(top) {
    for (const path of await this.#tree(top)) {
      this.store.delete(path);
      this.checkpoints.delete(path);
      this.#report("delete", path, null);
    }
  }

  /** The copies of a file that Jupyter took as checkpoints, the oldest first. */
  async history(path) {
    return ((await result(this.checkpoints.get(path))) ?? []).filter(Boolean);
  }

  setHistory(path, copies) {
    this.checkpoints.put(copies.slice(-CHECKPOINTS), path);
  }

  #report(type, from, to) {
    this.changes.push({ type, oldValue: from && named({}, from), newValue: to && named({}, to) });
  }

  /** The stored paths under this one, and then itself. */
  async #tree(path) {
    const under = await result(this.store.getAllKeys(inside(path)));
    return [...under.reverse(), ...(await result(this.store.getAllKeys(path)))];
  }

  async #checkFolder(path) {
    for (; path; path = PathExt.dirname(path)) {
      const there = (await this.get(path)) ?? published.get(path) ?? FOLDER;
      if (there.type !== "directory") throw refusal(400, `${path} is not a folder`);
    }
  }
}
