// How an open notebook or text file is saved. Jupyter's own way compares dates to half a second, puts
// conflicts and failures in dialogs that the next keystroke answers, and takes what is typed during
// a save for saved. The methods of Context that begin with _ are private to the pinned JupyterLab.

import { Context, InputDialog } from "./jupyter.js";
import { openInNewTab } from "./address.js";
import { drive } from "./drive.js";
import { isNotebook, work } from "./formats.js";
import { Notice, notify } from "./notices.js";

const failure = new Notice();
const conflict = new Notice();
let last = Promise.resolve();

/** The document as it is on the screen. */
export const onScreen = (context) => ({ ...context._createSaveOptions(), path: context.path });

/** Run a task when every earlier save has ended. */
export const inTurn = (task) => (last = last.then(task, task));

/** Tell a context that what it shows is this file, as the drive has just stored it. */
export function adopt(context, file) {
  if (file.path !== context.path) conflict.dismiss();
  context._updateContentsModel(file);
  context._updatePath(file.path);
  failure.dismiss();
}

function notSaved(error) {
  failure.show("error", `This is not saved, so download it before you close the tab. ${error.message || error.name}`);
  throw error;
}

/** Store the document by `write`, which gives the file, or null if there was no need. */
async function store(context, write) {
  const document = onScreen(context);
  context._saveState.emit("started");
  try {
    const file = await write(document);
    // After a rename meanwhile, the document still has to be saved under its new name.
    if (!context.isDisposed && context.path === document.path) {
      context.model.dirty = JSON.stringify(onScreen(context)) !== JSON.stringify(document);
      if (file) adopt(context, file);
    }
    context._saveState.emit("completed");
  } catch (error) {
    context._saveState.emit("failed");
    notSaved(error);
  }
}

/** After a conflict the tab carries on under the second name, so there is no other. */
async function save() {
  await this.ready;
  return inTurn(async () => {
    const { path } = this;
    let second;
    await store(this, async (document) => {
      const base = this.contentsModel.hash;
      // Starting Python changes a notebook's metadata, which is no reason for a second file.
      const dispensable = this.model.dirty && work(document) === base;
      const file = await drive.saveDocument(document, base, dispensable);
      second = file && file.path !== document.path && file.name;
      return file;
    });
    if (second) {
      conflict.show("warning", `This tab now saves as ${second}, because the file was changed elsewhere. Both versions are kept.`, {
        "Open the other": () => openInNewTab(path),
      });
    }
  });
}

async function saveAs() {
  await this.ready;
  const { value: name } = await InputDialog.getText({ title: "Save File As…", text: this.path, okLabel: "Save" });
  if (!name) return false;
  const path = isNotebook(this.path) && !isNotebook(name) ? `${name}.ipynb` : name; // or it would reopen as JSON
  await (path === this.path ? this.save() : inTurn(() => store(this, (document) => drive.saveAs(path, document))));
  return true;
}

/** Jupyter asks before Reload from Disk drops unsaved work, but with the focus on Reload. */
async function revert() {
  await this.ready;
  return inTurn(async () => {
    const document = onScreen(this);
    if (this.model.dirty && work(document) !== this.contentsModel.hash) {
      const kept = await drive.keepDocument(document).catch(notSaved);
      notify("warning", `What you had not saved is kept as ${kept}.`, { "Open it": () => openInNewTab(kept) });
    }
    await this._revert();
  });
}

function activate({ shell }) {
  Object.assign(Context.prototype, { save, saveAs, revert });

  // A phone closes a hidden tab without asking, and a hidden tab's timers are slow.
  document.addEventListener("visibilitychange", () => {
    const context = shell.currentWidget?.context;
    if (document.hidden && context?.model.dirty) context.save().catch(console.warn);
  });

  drive.fileChanged.connect((_, { type, oldValue }) => {
    if (type === "delete" && oldValue.path === shell.currentWidget?.context?.path) {
      notify("warning", "This file was deleted in another tab. To bring it back, save it here or go on editing.");
    }
  });
}

export const plugin = { id: "book:saving", autoStart: true, activate };
