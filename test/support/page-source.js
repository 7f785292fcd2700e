// Runs modules of the page's script in Node, for logic that needs no browser.

/** Until the test ends, those modules ask this server, as a page of its own would. */
export function actAsPageOf(t, server) {
  const globals = {
    location: { origin: server.url },
    document: { body: { dataset: { base: '', hasTrash: 'true' } } },
    addEventListener() {},
    removeEventListener() {},
    ...(!globalThis.navigator && { navigator: {} }), // Node 20 has none.
  };
  Object.assign(globalThis, globals);
  t.after(() => {
    for (const name of Object.keys(globals)) delete globalThis[name];
  });
}
