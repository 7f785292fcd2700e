// Crowds of clients, for a test and for the benchmark.
//
// Each sends its requests, and resolves to a function that checks the answers. So checking takes no
// time from a client who measures its waits beside the crowd.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { MiB, makeFolder } from './server.js';

export const CAPPED_HEAP = { NODE_OPTIONS: '--max-old-space-size=192' };
export const AS_TAB = {
  accept: 'text/html',
  'accept-encoding': 'gzip, deflate',
  'upgrade-insecure-requests': '1',
};

const CUE = '1\n00:00:01,000 --> 00:00:02,500\nWhat is said\n\n';
const CUES = Math.floor((4 * MiB) / CUE.length);

/** A folder for a crowd's server. The subfolders `10000` and `100000` hold so many empty files. */
export function makeCrowdsFolder() {
  const root = makeFolder({ 'film.srt': CUE.repeat(CUES), '10000/': '', '100000/': '' });
  for (const count of [10_000, 100_000]) {
    for (let index = 0; index < count; index++) {
      fs.writeFileSync(join(root, String(count), `IMG_${index}.jpg`), '');
    }
  }
  return root;
}

export const times = (count, work) => Promise.all(Array.from({ length: count }, (_, i) => work(i)));

export function textOf({ headers, bytes }) {
  return (headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes).toString();
}

/** Resolves once the answer's head has come. Its body waits until somebody reads it. */
export async function openAnswer(server, path, options = {}) {
  const [answer] = await once(http.request(server.url + path, options).end(), 'response');
  return answer.on('error', () => {});
}

async function openTabs(server, count, path, headers) {
  const answers = await times(count, () => server.get(path, { ...AS_TAB, ...headers }));
  return () => {
    for (const answer of answers) {
      assert.equal(answer.status, 200);
      assert.equal(textOf(answer).match(/<span>IMG_\d+\.jpg/g).length, 1000);
    }
  };
}

async function askForSubtitles(server) {
  const answers = await times(20, () => server.get('/browse/film.srt?format=vtt', AS_TAB));
  return () => {
    for (const answer of answers) assert.equal(textOf(answer).match(/-->/g).length, CUES);
  };
}

/** All three stand still for two seconds, and are then read to their ends. */
async function stallZips(server) {
  const answers = await times(3, () => openAnswer(server, '/browse/100000/?format=zip'));
  await sleep(2000);
  const zips = await Promise.all(answers.map((answer) => answer.toArray()));
  return () => {
    for (const chunks of zips) {
      assert.equal(
        Buffer.concat(chunks)
          .toString('latin1')
          .match(/IMG_\d+/g).length,
        2 * 100_000,
      );
    }
  };
}

export const CROWDS = {
  '300 tabs open 10,000': (server) => openTabs(server, 300, '/browse/10000/'),
  '15 tabs open 100,000': (server) => openTabs(server, 15, '/browse/100000/'),
  '20 subtitles of 4 MiB': askForSubtitles,
  '3 stalled zips of 100,000': stallZips,
  '100 tabs refresh 10,000': (server) =>
    openTabs(server, 100, '/browse/10000/?page=1', { 'file-server-refresh': '1' }),
};
