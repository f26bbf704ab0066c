// A student's saved copy of a chapter takes the place of the book's. This says when the book's has
// changed since, and brings it back without losing the student's.

import { config } from "./jupyter.js";
import { openInNewTab } from "./address.js";
import { drive } from "./drive.js";
import { Notice, notify } from "./notices.js";
import { fetchPublished } from "./published.js";
import { adopt, inTurn, onScreen } from "./saving.js";

const FRESH_COPY = "book:fresh-copy";
const isChapter = (context) => Object.hasOwn(config.bookVersions, context?.path);
const code = (notebook) => JSON.stringify(notebook.cells.map((cell) => [cell.source].flat().join("")));
const offer = new Notice();

/** Keeping the student's version and storing the book's are one step, so a failure changes nothing. */
async function freshCopy(context) {
  const original = await fetchPublished(context.path);
  if (code(original.content) === code(context.model.toJSON())) {
    return void notify("info", "This notebook has the book's cells already.");
  }
  const { mine, other, ...file } = await drive.replaceDocument(onScreen(context), context.contentsModel.hash, original);
  context.model.fromJSON(original.content);
  adopt(context, file);
  context.sessionContext.restartKernel().catch(console.warn); // to forget the student's definitions
  offer.dismiss();
  const others = other ? `, and another tab's as ${other}` : "";
  notify("success", `Yours is kept as ${mine}${others}. This is the book's, with Python restarted.`, {
    "Open mine": () => openInNewTab(mine),
  });
}

function activate({ commands, shell }) {
  commands.addCommand(FRESH_COPY, {
    label: "Fresh copy",
    caption: "Bring back the book's version of this notebook, and keep yours under a new name",
    isEnabled: () => isChapter(shell.currentWidget?.context),
    execute: async () => {
      const { context, content } = shell.currentWidget;
      if (content.node.inert || !isChapter(context)) return;
      try {
        content.node.inert = true; // what was typed now would be in neither version
        await context.ready;
        await inTurn(() => freshCopy(context));
      } catch (error) {
        notify("error", `No fresh copy was made, and yours is unchanged: ${error.message || error.name}`);
      } finally {
        content.node.inert = false;
      }
    },
  });

  shell.currentChanged.connect(async () => {
    const context = shell.currentWidget?.context;
    await context?.ready;
    commands.notifyCommandChanged(FRESH_COPY);
    context?.pathChanged.connect(() => {
      commands.notifyCommandChanged(FRESH_COPY);
      offer.dismiss();
    });
    const saved = isChapter(context) && context.model.getMetadata?.("book_version");
    if (saved && !Object.values(config.bookVersions).includes(saved)) {
      offer.show("info", "This is your saved copy. The book now has a newer version of this notebook.", {
        "Open the new one, and keep mine": () => commands.execute(FRESH_COPY),
      });
    }
  });
}

export const plugin = { id: "book:editions", autoStart: true, activate };
