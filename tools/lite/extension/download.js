// Download gives an open document as it is on the screen, even if it cannot be saved, and a file in
// the list byte for byte. JupyterLite's own commands give some uploaded files as base64.

import { IFileBrowserFactory, PathExt } from "./jupyter.js";
import { drive } from "./drive.js";
import { toBytes } from "./formats.js";
import { onScreen } from "./saving.js";

function download(href, path) {
  Object.assign(document.createElement("a"), { href, download: PathExt.basename(path) }).click();
}

function activate({ commands, contextMenu, shell }, browsers) {
  commands.addCommand("docmanager:download", {
    label: "Download",
    caption: "Download the file to your computer",
    isEnabled: () => Boolean(shell.currentWidget?.context),
    execute: async () => {
      const { context } = shell.currentWidget;
      await context.ready;
      const file = new Blob([toBytes(onScreen(context))], { type: "application/octet-stream" });
      download(URL.createObjectURL(file), context.path);
    },
  });
  commands.addCommand("filebrowser:download", {
    label: "Download",
    execute: async () => {
      for (const { type, path } of [...browsers.tracker.currentWidget.selectedItems()]) {
        if (type !== "directory") download(await drive.getDownloadUrl(path), path);
      }
    },
  });
  contextMenu.addItem({ command: "filebrowser:download", selector: '.jp-DirListing-item[data-isdir="false"]', rank: 9 });
}

export const plugin = { id: "book:download", autoStart: true, optional: [IFileBrowserFactory], activate };
