// Runs modules of the page's script in Node, for logic that needs no browser.

/** Until the test ends, those modules ask this server, as a page of its own would. */
export function actAsPageOf(t, server) {
  globalThis.location = { origin: server.url };
  globalThis.document = { body: { dataset: { base: '' } } };
  t.after(() => {
    delete globalThis.location;
    delete globalThis.document;
  });
}
