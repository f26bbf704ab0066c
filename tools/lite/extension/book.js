// JupyterLite loads an extension as a webpack container. This one is written by hand, and hands over
// to plain modules, so it needs no bundler.

(window._JUPYTERLAB ??= {})["book"] = {
  init(shared) {
    this.shared = shared; // for jupyter.js
  },
  async get() {
    const names = ["drive", "saving", "address", "download", "editions", "python"];
    const modules = await Promise.all(names.map((name) => import(`./${name}.js`)));
    return () => ({ __esModule: true, default: modules.map((module) => module.plugin) });
  },
};
