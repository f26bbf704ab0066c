// The book's own files, which the site serves. A student's file of the same name hides one.

import { config, URLExt } from "./jupyter.js";
import { isNotebook } from "./formats.js";

async function fetched(path) {
  const response = await fetch(config.baseUrl + URLExt.encodeParts(path));
  if (!response.ok) throw new Error(`the site answered ${response.status}`);
  return response;
}

const listing = await (await fetched("api/contents/all.json")).json();

/** Each file's description, by its name. */
export const published = new Map(listing.content.map((file) => [file.name, file]));

/** The file with its content, as the site has it now. */
export async function fetchPublished(name) {
  const response = await fetched(`files/${name}`);
  const format = isNotebook(name) ? "json" : "text";
  return { ...published.get(name), format, content: await response[format]() };
}
