// The rows on uploads.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { FORM, formBody, makeFolder } from '../support/server.js';
import { createUrl, TUS_BODY } from '../support/tus.js';
import { sendBatch } from './batch.js';
import { curl, sendTo, timed } from './clients.js';
import { ratio, ratioOfPairs, repeat } from './figures.js';
import { assertHoldsSmallFiles, GiB, largeFile, ROOT, SMALL, settleDisk } from './files.js';
import { namesOf } from './names.js';
import { startBareNode, startNginx, startOurs, startRclone } from './servers.js';

const COPY = join(ROOT, 'copy');

export const uploadRows = [
  ['1 GiB PUT ÷ nginx and a flush', (t) => largeAgainstNginx(t, byPut, 0.9)],
  ['1 GiB form upload ÷ nginx and a flush', (t) => largeAgainstNginx(t, byForm, 0.8)],
  ['1 GiB tus upload ÷ our PUT', largeTus],
  ['2,000 PUTs of 4 KiB ÷ bare Node that flushes', smallPutsAgainstBareNode],
  ['2,000 PUTs of 4 KiB ÷ rclone and a sync', smallPuts],
  ['Time, fourth ÷ first 500 uploads named image.jpg', sameName],
];

// Each of these sends `source` to become COPY, and gives the seconds that it took.

function byPut(server, source) {
  return curl(`${server.files}/copy`, { status: 201, args: ['-T', source] });
}

/** nginx does not flush an upload and we do, so its time includes a `sync`. */
async function byPutAndFlush(server, source) {
  return (await byPut(server, source)) + (await timed('sync', COPY, ROOT));
}

function byForm(server, source) {
  const args = ['-F', `file=@${source};filename=copy`];
  return curl(`${server.url}/upload`, { status: 303, args });
}

async function byTus(server, source) {
  const url = server.url + (await createUrl(server, { filename: 'copy' }, GiB));
  const headers = { ...TUS_BODY, 'upload-offset': 0 };
  return curl(url, { status: 204, headers, args: ['-X', 'PATCH', '-T', source] });
}

/** A measure: MiB a second. */
const uploadSpeed = (server, upload) => async () => {
  const seconds = await upload(server, largeFile().disk);
  assert.equal(fs.statSync(COPY).size, GiB);
  fs.rmSync(COPY);
  settleDisk();
  return 1024 / seconds;
};

async function largeAgainstNginx(t, upload, target) {
  const ours = uploadSpeed(await startOurs(t), upload);
  const nginx = uploadSpeed(await startNginx(t), byPutAndFlush);
  return ratio('≥', target, 'MiB/s', ours, nginx);
}

async function largeTus(t) {
  const ours = await startOurs(t);
  return ratio('≥', 0.9, 'MiB/s', uploadSpeed(ours, byTus), uploadSpeed(ours, byPut));
}

/** An empty subfolder, made through the server because rclone remembers what a folder holds. */
export async function newSubfolder(server) {
  const name = randomUUID();
  const url = `${server.files}/${name}/`;
  assert.equal((await sendTo(url, 'MKCOL')).status, 201);
  settleDisk();
  return { name, url, disk: join(server.root, name) };
}

/** PUTs files of 4 KiB into a new subfolder. Gives their URLs, and the seconds that it took. */
export async function putSmallFiles(server, count) {
  const folder = await newSubfolder(server);
  const urls = namesOf(count).map((name) => folder.url + encodeURIComponent(name));
  const requests = urls.map((url) => ({ method: 'PUT', url, body: randomBytes(SMALL) }));
  const { seconds } = await sendBatch(requests, { status: 201 });
  assertHoldsSmallFiles(folder.disk, count);
  return { urls, seconds };
}

async function smallPutsAgainstBareNode(t) {
  const rateOn = (server) => async () => 2000 / (await putSmallFiles(server, 2000)).seconds;
  const ours = rateOn(await startOurs(t, { root: makeFolder() }));
  return ratio('≥', 0.9, 'a second', ours, rateOn(await startBareNode(t, makeFolder())));
}

/** rclone flushes once for all files, by the `sync`, so this row has no target. */
async function smallPuts(t) {
  const ours = await startOurs(t, { root: makeFolder() });
  const rclone = await startRclone(t, makeFolder());
  const secondsOn = async (server) => (await putSmallFiles(server, 2000)).seconds;
  const ourRate = async () => 2000 / (await secondsOn(ours));
  const rcloneRate = async () => 2000 / ((await secondsOn(rclone)) + (await timed('sync')));
  return ratio('≥', undefined, 'a second', ourRate, rcloneRate);
}

/**
 * A phone may give every photo this name, and the server must find each a free one. It finds the
 * next number by doubling and halving, not by counting up, so the last uploads cost little more.
 */
async function sameName(t) {
  const ours = await startOurs(t, { root: makeFolder() });
  const upload500 = async ({ name }) => {
    const url = `${ours.url}/upload/${name}/`;
    const body = formBody([['image.jpg', randomBytes(SMALL)]]);
    const request = { method: 'POST', url, headers: FORM, body };
    return (await sendBatch(Array(500).fill(request), { status: 303 })).seconds;
  };
  const fourthAndFirst = async () => {
    const folder = await newSubfolder(ours);
    const seconds = [];
    for (let batch = 0; batch < 4; batch++) seconds.push(await upload500(folder));
    assertHoldsSmallFiles(folder.disk, 2000);
    return [seconds[3], seconds[0]];
  };

  // Without a warm-up, the first 500 would be slow for another reason, and flatter the ratio.
  await fourthAndFirst();
  return ratioOfPairs('≤', 1.5, 's', await repeat(fourthAndFirst));
}
