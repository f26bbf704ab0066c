// A page shows the file that its address names, as ?path=NAME. JupyterLite's own opener decodes the
// name twice, and so cannot open one with a % in it.

import { config, IDocumentManager, ISettingRegistry } from "./jupyter.js";
import { isNotebook } from "./formats.js";
import { published } from "./published.js";

function address(path, page = isNotebook(path) ? "notebooks" : "edit") {
  return `${config.baseUrl}${page}/index.html?path=${encodeURIComponent(path)}`;
}

export const openInNewTab = (path) => void window.open(address(path));

function activate(app, documents, settings) {
  const query = new URLSearchParams(location.search);
  const path = query.get("path");
  if (!path) return;
  if (config.notebookPage === "tree") return location.replace(address(path)); // a link in a notebook

  app.started.then(async () => {
    await settings.load("@jupyterlab/notebook-extension:tracker"); // which says to start Python unasked
    const toRead = published.has(path) && path.endsWith(".md");
    const factory = query.get("factory") ?? (toRead ? "Markdown Preview" : "default");
    // Jupyter Notebook places a widget by its type, and would put a preview in a hidden side panel.
    const { context } = documents.openOrReveal(path, factory, undefined, { ref: "_noref", type: "Document" });
    // After a rename it shows an address that a static host does not have. This comes just after.
    context.pathChanged.connect(() => setTimeout(() => {
      const view = query.has("factory") ? `&factory=${encodeURIComponent(factory)}` : "";
      history.replaceState(null, "", address(context.path, config.notebookPage) + view);
      document.querySelector("#jp-title h1").textContent = document.title;
    }));
  });
}

export const plugin = { id: "book:address", autoStart: true, requires: [IDocumentManager, ISettingRegistry], activate };
