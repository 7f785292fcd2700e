// A link to one film, with the subtitles that its maker named.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { needs } from '../support/needs.js';
import { fillFolder, login, MANAGE, start } from '../support/server.js';
import { AS_BROWSER, below, listLinks, makeLink, postLink } from '../support/sharing.js';

const CUE = '1\n00:00:00,000 --> 00:00:01,000\nHello\n';
const FILES = { 'f/a.mp4': 'film', 'f/a.srt': CUE, 'f/a.de.srt': CUE, 'f/b.txt': 'secret' };
const FILM = { path: 'f/a.mp4', right: 'read' };

async function linkWith(server, subtitles) {
  const link = (await postLink(server, { ...FILM, subtitles })).json();
  return below(server, new URL(link.url).pathname.slice(0, -1));
}

const namesSeenBy = async (guest) =>
  (await guest.get('/browse/?format=json')).json().entries.map(({ name }) => name);

test('the guest gets the film and the named subtitles, and no later ones', async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  const guest = await linkWith(server, ['a.srt']);
  fillFolder(server.root, { 'f/a.fr.srt': CUE });

  assert.deepEqual(await namesSeenBy(guest), ['a.mp4', 'a.srt']);
  assert.equal((await guest.get('/')).text, 'film');
  assert.match((await guest.get('/', AS_BROWSER)).text, /<video.*\/browse\/a\.srt\?download/s);
  assert.match((await guest.get('/browse/a.srt?format=vtt')).text, /^WEBVTT.*Hello/s);
  for (const name of ['a.de.srt', 'a.fr.srt', 'b.txt']) {
    assert.equal((await guest.get(`/browse/${name}`)).status, 403, name);
  }
  assert.deepEqual((await listLinks(server))[0].subtitles, ['a.srt']);
});

test('the link ends when its subtitles are moved, and serves no successor', async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  const guest = await linkWith(server, ['a.srt']);
  await server.send('MOVE', '/browse/f/a.srt', { destination: '/browse/f/c.srt' });
  await server.send('MOVE', '/browse/f/b.txt', { destination: '/browse/f/a.srt' });
  assert.equal((await guest.get('/browse/a.srt')).status, 404);
});

test('a link that names none brings none', async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  const link = await makeLink(server, 'f/a.mp4');
  assert.deepEqual([await namesSeenBy(link.guest), link.subtitles], [['a.mp4'], undefined]);
});

test('only subtitles beside the film can be named', async (t) => {
  const files = { ...FILES, 'up.srt': CUE, 'f/sub/c.srt': CUE, 'f/.d.srt': CUE, 'f/e.srt/': '' };
  const server = await start(t, { files, args: MANAGE });
  const names = ['b.txt', '../up.srt', 'sub/c.srt', '.d.srt', 'e.srt', 'missing.srt', 7];
  for (const subtitles of [...names.map((name) => [name]), 'a.srt']) {
    assert.equal((await postLink(server, { ...FILM, subtitles })).status, 400, `${subtitles}`);
  }
  assert.equal((await postLink(server, { ...FILM, path: 'f', subtitles: ['up.srt'] })).status, 400);
  assert.deepEqual(await listLinks(server), []);
});

test('who may share only the film cannot add its subtitles', async (t) => {
  const args = ['--allow=none', '--user=ada:pw', '--grant=ada=read,manage:/f/a.mp4'];
  const server = await start(t, { files: FILES, args: [...args, '--grant=ada=read:/f'] });
  const share = async (subtitles) =>
    (await postLink(server, { ...FILM, subtitles }, login('ada:pw'))).status;
  assert.deepEqual([await share(['a.srt']), await share([])], [400, 201]);
});

test('a symlink in place of the subtitles is not served', needs('symlinks'), async (t) => {
  const server = await start(t, { files: FILES, args: MANAGE });
  const guest = await linkWith(server, ['a.srt']);
  fs.rmSync(server.path('f/a.srt'));
  fs.symlinkSync('b.txt', server.path('f/a.srt'));
  assert.equal((await guest.get('/browse/a.srt')).status, 403);
  assert.deepEqual(await namesSeenBy(guest), ['a.mp4']);
});
