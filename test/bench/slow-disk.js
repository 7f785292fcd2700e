// The rows on a slow disk, which is mounted at `slow/`. Each run has a fresh disk and a fresh
// server, so that no cache answers for the disk.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { assertStatus } from '../support/answers.js';
import { needs } from '../support/needs.js';
import { MiB, makeFolder, until } from '../support/server.js';
import { AS_BROWSER } from '../support/sharing.js';
import { mountExt4OnSlowDevice, mountSlowDisk } from '../support/slow-disk.js';
import { shell } from '../support/system.js';
import { discard, idFrom, slot, slotsOnDisk } from '../support/trash.js';
import { metadata, TUS } from '../support/tus.js';
import { sendBatch } from './batch.js';
import { BYSTANDER, worstWaitDuring } from './bystander.js';
import { withCleanUp } from './clean-up.js';
import { sendTo } from './clients.js';
import { ratioOfPairs, repeat, secondsOf, under } from './figures.js';
import { SMALL, settleDisk } from './files.js';
import { startOurs, startRclone } from './servers.js';

const CALL_MS = 20;
/** How long the kernel trusts what it knows of a name. This is FUSE's default. */
const CACHE_SECONDS = 1;
const WORST_WAIT_MS = 250;

const numbered = (count, nameOf) => Array.from({ length: count }, (_, index) => nameOf(index));
const filesOf = (names, content) => Object.fromEntries(names.map((name) => [name, content]));

const TEXT = 'A line of text.\n'.repeat(SMALL / 16);
const TEXT_NAMES = numbered(300, (index) => `texts/text-${index}.txt`);
const TEXT_NAME = /text-\d+\.txt/g;
const TEXTS = { ...filesOf(TEXT_NAMES, TEXT), 'uploads/': '' };

const FILM_SIZE = 4 * MiB;
const FILM_NAMES = numbered(32, (index) => `film-${index}.mp4`);

export const slowDiskRows = [
  ['Slow disk: wait during a listing', () => waitDuring(listTexts)],
  ['Slow disk: wait during a PROPFIND', () => waitDuring(findTexts)],
  ['Slow disk: wait during a search', () => waitDuring(searchTexts)],
  ['Slow disk: wait during a zip', () => waitDuring(zipTexts)],
  ['Slow disk: wait during a batch of uploads', () => waitDuring(uploadBatch)],
  ['Slow disk: wait during 32 paused downloads', waitDuringPause],
  ['Slow disk: wait during a sweep of the trash', waitDuringSweep],
  ['Slow disk: wait during work on ext4', waitOnExt4],
  ['Slow disk: listing ÷ rclone, names seen before', () => listingAgainstRclone({ isCold: false })],
  ['Slow disk: listing ÷ rclone, cold', () => listingAgainstRclone({ isCold: true })],
];

/**
 * With libfuse 3.14, the kernel looks up a folder's unknown names one at a time, however many
 * threads ask. A known name that has gone stale costs the same call, but those calls can overlap.
 */
async function showNamesToKernel(folder) {
  shell('ls', ['-lAR', folder]);
  await sleep(CACHE_SECONDS * 1000);
}

/** Gives the disk, which is not slow yet, and the folder to share. */
async function mountInNewFolder(t, files, { mount = mountSlowDisk, isCold = false } = {}) {
  const isFuse = mount === mountSlowDisk;
  const { skip } = isFuse ? needs('a slow disk') : needs('a slow disk', 'ext4');
  if (skip) throw new Error(`This row ${skip}`);

  const root = makeFolder({ ...BYSTANDER.files, 'slow/': '' });
  const disk = await mount(t, { at: join(root, 'slow'), files, cacheSeconds: CACHE_SECONDS });
  if (isFuse && !isCold) await showNamesToKernel(join(root, 'slow'));
  settleDisk();
  return { root, disk };
}

// The work in the slow folder.

async function askForAllTexts(url, method, headers, status) {
  const answer = await sendTo(url, method, headers);
  assertStatus(answer, status);
  assert.equal(new Set(answer.text.match(TEXT_NAME)).size, TEXT_NAMES.length, url);
}

function listTexts({ files }) {
  return askForAllTexts(`${files}/slow/texts/`, 'GET', AS_BROWSER, 200);
}

function findTexts({ files }) {
  return askForAllTexts(`${files}/slow/texts/`, 'PROPFIND', { depth: 1 }, 207);
}

function zipTexts({ files }) {
  return askForAllTexts(`${files}/slow/texts/?format=zip`, 'GET', {}, 200);
}

/** Every name matches, but a search may run out of time before it has them all. */
async function searchTexts(server) {
  const answer = await server.get('/browse/slow/texts/?q=text', AS_BROWSER);
  assertStatus(answer, 200);
  assert.match(answer.text, TEXT_NAME);
}

/** The most files that the page sends in one request. */
async function uploadBatch(server) {
  const describe = (index) => [metadata({ filename: index, folder: 'slow/uploads' }), SMALL];
  const list = numbered(50, describe);
  const headers = { ...TUS, 'content-type': 'application/vnd.file-server.batch' };
  const body = `${JSON.stringify(list)}\n${TEXT.repeat(list.length)}`;
  const answer = await server.send('POST', '/tus/', headers, body);
  assertStatus(answer, 200);
  assert.equal(answer.text.match(/"saved"/g)?.length, list.length, answer.text);
}

/** The pause begins when the first download is a quarter done. */
async function downloadThroughPause(server, disk) {
  const requests = FILM_NAMES.map((name) => ({
    method: 'GET',
    url: `${server.files}/slow/${name}`,
  }));
  await disk.hangPast(FILM_SIZE / 4);
  await Promise.all([
    sendBatch(requests, { status: 200, size: FILM_SIZE, connections: requests.length }),
    disk.untilStuck().then(() => disk.pause(5000)),
  ]);
}

// The rows.

/** The figures for the bystander's worst wait. `prepare(t)` gives `{ root, disk }`. */
async function waitDuring(work, prepare = (t) => mountInNewFolder(t, TEXTS)) {
  const kinds = [];
  const measure = async (t) => {
    const { root, disk } = await prepare(t);
    await disk.delay(CALL_MS);
    const server = await startOurs(t, { root, args: BYSTANDER.args });
    const { kind, ms } = await worstWaitDuring(server, () => work(server, disk));
    kinds.push(kind);
    return ms;
  };
  const figures = await under(WORST_WAIT_MS, ' ms', () => withCleanUp(measure));
  return { ...figures, detail: `worst for ${[...new Set(kinds)].join(', ')}` };
}

function waitDuringPause() {
  const films = filesOf(FILM_NAMES, Buffer.alloc(FILM_SIZE));
  return waitDuring(downloadThroughPause, (t) => mountInNewFolder(t, films));
}

/** A server sweeps as it starts. One more file has expired, and its going shows that it did. */
function waitDuringSweep() {
  const expired = idFrom(365);
  const prepare = async (t) => {
    const slots = TEXT_NAMES.map((name, index) => slot(idFrom(1, index), `slow/${name}`, TEXT));
    const mounted = await mountInNewFolder(t, Object.assign({ recent: TEXT }, ...slots));

    // A deletion makes the disk's trash known to later servers.
    const earlier = await startOurs(t, { root: mounted.root, args: BYSTANDER.args });
    assert.ok(await discard(earlier, 'slow/recent'));
    await earlier.stop();

    const oldSlot = makeFolder(slot(expired, 'slow/old', TEXT));
    fs.cpSync(oldSlot, mounted.disk.behind, { recursive: true });
    await showNamesToKernel(join(mounted.root, 'slow'));
    return mounted;
  };
  const untilSwept = (_server, disk) => {
    const isOver = async () => !slotsOnDisk(disk.behind).includes(expired) && (await isQuiet(disk));
    return until(isOver, 'the sweep is over', 120_000);
  };
  return waitDuring(untilSwept, prepare);
}

async function isQuiet(disk) {
  const before = await disk.countCalls();
  await sleep(1000);
  return (await disk.countCalls()) === before;
}

/** ext4 lists many names with one call on its device, so a listing alone would show little. */
function waitOnExt4() {
  const work = async (server) => {
    await listTexts(server);
    await zipTexts(server);
    await uploadBatch(server);
  };
  return waitDuring(work, (t) => mountInNewFolder(t, TEXTS, { mount: mountExt4OnSlowDevice }));
}

async function listingAgainstRclone({ isCold }) {
  const rateOn = (startServer) =>
    withCleanUp(async (t) => {
      const { root, disk } = await mountInNewFolder(t, TEXTS, { isCold });
      const server = await startServer(t, root);
      await disk.delay(CALL_MS);
      return 1 / (await secondsOf(() => listTexts(server)));
    });
  const pairs = await repeat(async () => [
    await rateOn((t, root) => startOurs(t, { root })),
    await rateOn((t, root) => startRclone(t, root, 'http')),
  ]);
  return ratioOfPairs('≥', undefined, 'a second', pairs);
}
