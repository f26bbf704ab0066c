// A student's saved copy of a chapter takes the place of the book's. This extension of JupyterLite
// says when the book's has changed since, and brings it back without losing the student's.
// It also says when Python cannot be fetched, for which the kernel would wait for ever.

(() => {
  const FRESH_COPY = "book:fresh-copy";
  const OPEN = "book:open";
  const KERNEL = "@jupyterlite/pyodide-kernel-extension:kernel";

  function activate(app) {
    const config = JSON.parse(document.getElementById("jupyter-config-data").textContent);
    const { commands, shell, serviceManager: { contents } } = app;
    const version = (context) => config.bookVersions[context?.path];
    const notify = (type, message, actions = []) =>
      commands.execute("apputils:notify", { type, message, options: { autoClose: false, actions } });

    async function unusedName(path) {
      const taken = (await contents.get("", { content: true })).content.map((file) => file.name);
      for (let number = 1; ; number++) {
        const name = path.replace(/\.ipynb$/, `_mine_${number}.ipynb`);
        if (!taken.includes(name)) return name;
      }
    }

    // A save that starts during another takes that one's writing for a stranger's, and asks whether
    // to overwrite it. The notebook saves itself every few seconds, so saves must wait their turn.
    function queueSaves(context) {
      const save = context.save.bind(context);
      let last = Promise.resolve();
      context.save = () => (last = last.then(save, save));
    }

    // Nothing is replaced until the book's version has arrived and the student's has been stored.
    async function freshCopy({ context }) {
      const response = await fetch(`${config.baseUrl}files/${context.path}`, { cache: "no-cache" });
      if (!response.ok) throw new Error(`the site answered ${response.status}`);
      const original = await response.json();
      const code = (notebook) => JSON.stringify(notebook.cells.map((cell) => [cell.source].flat().join("")));
      if (code(original) === code(context.model.toJSON())) return null;
      const kept = await unusedName(context.path);
      await contents.save(kept, { type: "notebook", format: "json", content: context.model.toJSON() });
      context.model.fromJSON(original);
      await context.save();
      context.sessionContext.restartKernel().catch(console.warn); // to forget the student's definitions
      return kept;
    }

    let copying = false;
    let offer; // the notice of a newer version, if there is one
    commands.addCommand(OPEN, { execute: ({ path }) => void window.open(`?path=${encodeURIComponent(path)}`) });
    commands.addCommand(FRESH_COPY, {
      label: "Fresh copy",
      caption: "Bring back the book's version of this notebook, and keep yours under a new name",
      isEnabled: () => Boolean(version(shell.currentWidget?.context)),
      execute: async () => {
        if (copying) return;
        try {
          copying = true;
          const kept = await freshCopy(shell.currentWidget);
          if (!kept) return void notify("info", "This notebook has the book's cells already.");
          if (offer) commands.execute("apputils:dismiss-notification", { id: offer });
          notify("success", `This is the book's version, with Python restarted. Yours is kept as ${kept}.`, [
            { label: "Open mine", commandId: OPEN, args: { path: kept } },
          ]);
        } catch (error) {
          notify("error", `No fresh copy was made, and yours is unchanged: ${error.message}.`);
        } finally {
          copying = false;
        }
      },
    });

    shell.currentChanged.connect(async () => {
      const context = shell.currentWidget?.context;
      if (context) queueSaves(context);
      await context?.ready;
      commands.notifyCommandChanged(FRESH_COPY);
      // After a rename, Jupyter Notebook shows an address that a static host does not have.
      context?.pathChanged.connect((_, path) => setTimeout(() => {
        history.replaceState(null, "", `${config.baseUrl}${config.notebookPage}/index.html?path=${encodeURIComponent(path)}`);
        commands.notifyCommandChanged(FRESH_COPY);
      }));
      const saved = version(context) && context.model.getMetadata("book_version");
      if (saved && saved !== version(context)) {
        offer = await notify("info", "This is your saved copy. The book now has a newer version of this notebook.", [
          { label: "Open the new one, and keep mine", commandId: FRESH_COPY },
        ]);
      }
    });

    const python = new URL(config.litePluginSettings[KERNEL].pyodideUrl, location.href);
    app.restored.then(async () => {
      if (config.notebookPage !== "notebooks") return;
      const response = await fetch(python).catch(() => null);
      if (!response?.ok) {
        notify("error", `Python could not be fetched from ${python.host}, so no cell can run. Check your connection and reload.`);
      }
    });
  }

  // JupyterLite loads an extension as a webpack container. This one imports nothing, so it needs no bundler.
  const plugin = { id: "book:plugin", autoStart: true, activate };
  (window._JUPYTERLAB ??= {})["book"] = {
    init() {},
    get: async () => () => ({ __esModule: true, default: plugin }),
  };
})();
