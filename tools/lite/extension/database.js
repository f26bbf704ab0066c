// The browser's database of a student's files. Its stores and records are JupyterLite's:
// "files" holds a Jupyter contents model under each path, and "checkpoints" a list of them.

import { config } from "./jupyter.js";

const STORES = ["files", "checkpoints"];
let connection = null;

/** The result of a request to IndexedDB. */
export function result(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

async function connect(version) {
  const request = indexedDB.open(config.contentsStorageName, version);
  const missing = () => STORES.filter((name) => !request.result.objectStoreNames.contains(name));
  request.onupgradeneeded = () => missing().forEach((name) => request.result.createObjectStore(name));
  const database = await result(request);
  if (missing().length) {
    database.close();
    return connect(database.version + 1);
  }
  // Another tab may add a store, and the browser may clear the site's data.
  database.onversionchange = database.onclose = () => {
    database.close();
    connection = null;
  };
  return database;
}

/**
 * Run `action(files, checkpoints)` wholly or not at all, with no other tab writing meanwhile.
 * It may wait only for requests to those stores, since a transaction ends once it has none.
 */
export async function transaction(mode, action) {
  const database = await (connection ??= connect()).catch((error) => {
    connection = null;
    throw error;
  });
  const running = database.transaction(STORES, mode);
  const ended = new Promise((resolve) => {
    running.oncomplete = () => resolve(null);
    running.onabort = () => resolve(running.error ?? new Error("the browser refused to store it"));
  });
  let value;
  try {
    value = await action(...STORES.map((name) => running.objectStore(name)));
  } catch (error) {
    if (!running.error) running.abort();
    throw running.error ?? error;
  }
  const failure = await ended;
  if (failure) throw failure;
  return value;
}
