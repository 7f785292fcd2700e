// Taking a file's URL and name apart.

/** The folder's URL, with its slash, and the file's own name. */
export function splitUrl(url: string): { folder: string; name: string } {
  const start = url.lastIndexOf('/') + 1;
  return { folder: url.slice(0, start), name: decodeURIComponent(url.slice(start)) };
}

/** The ending has its dot, or is empty. */
export function splitEnding(name: string): { stem: string; ending: string } {
  const [, stem = name, ending = ''] = /^(.+)(\.[^. ]{1,16})$/s.exec(name) ?? [];
  return { stem, ending };
}
