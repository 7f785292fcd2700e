// WebDAV bodies and requests.
export const lockBody = (scope = 'exclusive') =>
  `<lockinfo xmlns="DAV:"><lockscope><${scope}/></lockscope><locktype><write/></locktype></lockinfo>`;

export const setBody = (xml) =>
  `<D:propertyupdate xmlns:D="DAV:"><D:set><D:prop>${xml}</D:prop></D:set></D:propertyupdate>`;

export const findBody = (...names) =>
  `<propfind xmlns="DAV:"><prop>${names.map((name) => `<${name}/>`).join('')}</prop></propfind>`;

/** The text of each `DAV:` element of this name in an answer. */
export const valuesOf = (name, { text }) =>
  [...text.matchAll(new RegExp(`<D:${name}>([^<]*)</D:${name}>`, 'g'))].map((match) => match[1]);

export const transfer = (server, method, from, to, headers) =>
  server.send(method, `/browse/${from}`, { destination: `/browse/${to}`, ...headers });

/** Takes a lock, and gives the header that presents it. */
export async function lock(server, path, headers) {
  const answer = await server.send('LOCK', `/browse/${path}`, headers, lockBody());
  return { if: `(${answer.headers['lock-token']})` };
}
