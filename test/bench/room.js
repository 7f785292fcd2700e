// The rows on usage, quotas, receipts and expiry, in a tree of 100,000 files.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { roomIn, usageOf } from '../support/room.js';
import { fillFolder, MiB, makeFolder, until } from '../support/server.js';
import { shell } from '../support/system.js';
import { BYSTANDER, worstWaitDuring } from './bystander.js';
import { timed } from './clients.js';
import { below, ratio, ratioOfPairs, repeat, secondsOf } from './figures.js';
import { SMALL, settleDisk } from './files.js';
import { peakMemory } from './memory.js';
import { namesOf } from './names.js';
import { startOurs } from './servers.js';
import { putSmallFiles } from './uploads.js';

const COUNT = 100_000;
const PER_FOLDER = 500;
const EXPIRY = '.file-server/expiry';

export const roomRows = [
  ['Room: time, usage of 100,000 ÷ du -s', usageAgainstDu],
  ['Room: 4 KiB PUTs beside 100,000, a quota ÷ none', quotaAgainstNone],
  ['Room: 4 KiB PUTs, receipts ÷ none', receiptsAgainstNone],
  ['Room: wait while a sweep notes 100,000', (t) => waitDuringSweep(t, '7d', untilNoted)],
  ['Room: wait while 100,000 expire', (t) => waitDuringSweep(t, '1s', untilEmpty)],
  ['Room: peak memory, 300,000 ÷ 100,000 in folders', (t) => memoryGrowth(t, PER_FOLDER)],
  ['Room: peak memory, 300,000 ÷ 100,000 in one folder', (t) => memoryGrowth(t, Infinity)],
];

/** A shared folder whose `tree` has so many sparse files of 4 KiB. */
function makeTree(count, perFolder = PER_FOLDER) {
  const root = makeFolder();
  const names = namesOf(Math.min(count, perFolder));
  for (let start = 0; start < count; start += perFolder) {
    const folder = join(root, 'tree', `${start}`);
    fs.mkdirSync(folder, { recursive: true });
    for (const name of names) {
      fs.writeFileSync(join(folder, name), '');
      fs.truncateSync(join(folder, name), SMALL);
    }
  }
  settleDisk();
  return root;
}

const trees = new Map();

/** For the rows that take nothing out of it. */
function sharedTree(count = COUNT, perFolder = PER_FOLDER) {
  const key = `${count} ${perFolder}`;
  if (!trees.has(key)) trees.set(key, makeTree(count, perFolder));
  fs.rmSync(join(trees.get(key), EXPIRY), { recursive: true, force: true });
  return trees.get(key);
}

async function checkUsage(server, count) {
  const { size, files } = await usageOf(server, 'tree/');
  assert.deepEqual([size, files], [count * SMALL, count]);
}

async function usageAgainstDu(t) {
  const server = await startOurs(t, { root: sharedTree() });
  const ours = () => secondsOf(() => checkUsage(server, COUNT));
  const du = () => timed('taskset', '-c', '0', 'du', '-s', server.path('tree'));
  return ratio('≤', 2, 's', ours, du);
}

const putRate = (server) => async () => 2000 / (await putSmallFiles(server, 2000)).seconds;

async function quotaAgainstNone(t) {
  const root = sharedTree();
  const limited = await startOurs(t, { root, args: ['--quota=10G:/'] });
  const plain = await startOurs(t, { root });
  const figures = await ratio('≥', 0.9, 'a second', putRate(limited), putRate(plain));
  assert.ok((await roomIn(limited)).quota.used > COUNT * SMALL + 10 * MiB);
  return figures;
}

async function receiptsAgainstNone(t) {
  const giving = await startOurs(t, { root: makeFolder() });
  const plain = await startOurs(t, { root: makeFolder(), args: ['--take-back=0'] });
  const hasReceipt = async (server) =>
    'file-server-receipt' in (await server.put('/browse/a', 'a')).headers;
  assert.deepEqual([await hasReceipt(giving), await hasReceipt(plain)], [true, false]);
  // The difference is small, and so needs more turns to show.
  return ratio('≥', 0.95, 'a second', putRate(giving), putRate(plain), 9);
}

async function pollUntil(condition) {
  await until(async () => condition() || (await sleep(200)), 'the sweep ends', 1_800_000);
}

function untilNoted(root) {
  const folders = fs.readdirSync(join(root, 'tree')).length;
  const list = () => fs.readdirSync(join(root, EXPIRY), { recursive: true });
  const countRecords = () => list().filter((name) => /\/\w+$/.test(name)).length;
  return pollUntil(() => fs.existsSync(join(root, EXPIRY)) && countRecords() === folders);
}

async function untilEmpty(root) {
  await pollUntil(() => fs.readdirSync(join(root, 'tree')).length === 0);
  assert.equal(fs.readdirSync(join(root, '.file-server-trash')).length, COUNT);
}

/** The first sweep begins as the server starts. */
async function waitDuringSweep(t, duration, untilDone) {
  const waits = await repeat(async () => {
    const root = untilDone === untilEmpty ? makeTree(COUNT) : sharedTree();
    fillFolder(root, BYSTANDER.files);
    const args = [...BYSTANDER.args, `--expire=${duration}:/tree`];
    const server = await startOurs(t, { root, args });
    const worst = await worstWaitDuring(server, () => untilDone(root));
    await server.stop();
    if (untilDone === untilEmpty) shell('rm', ['-r', join(root, '.file-server-trash')]);
    return worst;
  });
  const detail = waits.map(({ kind }) => kind).join(', ');
  return {
    ...below(
      250,
      ' ms',
      waits.map(({ ms }) => ms),
    ),
    detail,
  };
}

/** Over a sweep, a quota's count and a request for the usage. */
async function memoryGrowth(t, perFolder) {
  const peakWith = async (count) => {
    const root = sharedTree(count, perFolder);
    const server = await startOurs(t, { root, args: ['--quota=10G:/tree', '--expire=7d:/tree'] });
    await untilNoted(root);
    assert.equal((await roomIn(server, 'tree/')).quota.used, count * SMALL);
    await checkUsage(server, count);
    const peak = peakMemory(server.child.pid);
    await server.stop();
    return peak;
  };
  const pairs = await repeat(async () => [await peakWith(3 * COUNT), await peakWith(COUNT)]);
  return ratioOfPairs('≤', 1.1, 'MB', pairs);
}
