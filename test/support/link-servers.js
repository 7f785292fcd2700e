// What the tests of links share: two servers on one folder, and a stored link.
import assert from 'node:assert/strict';
import { after } from 'node:test';
import { transfer } from './dav.js';
import { fillFolder, MANAGE, start } from './server.js';
import { LINKS, makeLink } from './sharing.js';

export const HOUR = 3_600_000;

/** A link as format 1 stores it. Every later version must still take it. */
export const SAMPLE = {
  base: '/s/00112233445566778899aabbccddeeff',
  path: `${LINKS}/5947d7c33d783f94b3b4c1a96ebc8991.json`,
  text: '{"version":1,"token":"00112233445566778899aabbccddeeff","path":"docs/a.txt","realPath":"docs/a.txt","way":["docs/a.txt","docs"],"type":"file","right":"read","user":"ada","expires":4102444800000}',
};

/**
 * The servers last until the test file ends. Visitors may do everything, so a guest with their
 * rights is noticed. `addFiles` adds to their folder, where each test uses a subfolder of its own.
 */
export async function startLinkServers() {
  const server = await start({ after }, { args: MANAGE });
  const peer = await start({ after }, { root: server.root, args: [...MANAGE, '--log-json'] });
  const addFiles = (files) => fillFolder(server.root, files);
  return { server, peer, addFiles };
}

export const namesIn = async (guest, path, headers) =>
  (await guest.get(`${path}?format=json`, headers)).json().entries.map(({ name }) => name);

export async function move(sender, from, to) {
  assert.equal((await transfer(sender, 'MOVE', from, to)).status, 201);
}

export async function save(sender, path, text = 'new') {
  assert.match(String((await sender.put(`/browse/${path}`, text)).status), /^20[14]$/);
}

export const readThrough = async (each, { base }) => (await each.get(`${base}/browse/a`)).text;

export async function startWithLink(t, options, startServer = start) {
  const own = await startServer(t, { files: { a: 'old' }, args: MANAGE, ...options });
  return { own, link: await makeLink(own, 'a') };
}
