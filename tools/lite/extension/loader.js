// The kernel's worker loads this in place of Pyodide's loader. When a download fails, that one waits
// for ever or goes on without the package. This one fails, and python.js tells the reader.

export async function loadPyodide(options) {
  const plainFetch = self.fetch;
  const failed = new Promise((_, reject) => {
    self.fetch = (resource, settings) => {
      const request = plainFetch(resource, settings);
      request
        .then((response) => (response.ok ? response.clone().body.pipeTo(new WritableStream()) : Promise.reject()))
        .catch(() => reject(new Error(`${new URL(resource.url ?? resource, location)} could not be fetched`)));
      return request;
    };
  });
  try {
    const loader = await import(`${options.indexURL}pyodide.mjs`);
    const pyodide = await Promise.race([failed, loader.loadPyodide(options)]);
    // Some hosts answer for a missing wheel with a page of their own.
    const names = options.packages.map((wheel) => wheel.split("/").at(-1).split("-")[0]);
    const missing = names.find((name) => !(name in pyodide.loadedPackages));
    if (missing) throw new Error(`${missing} could not be loaded`);
    return pyodide;
  } finally {
    self.fetch = plainFetch;
  }
}
