// The rows on the trash: a full one must slow nothing down.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { MANAGE, makeFolder } from '../support/server.js';
import { sendBatch } from './batch.js';
import { ratio } from './figures.js';
import { assertHoldsSmallFiles, numberedFiles, SMALL, settleDisk } from './files.js';
import { listingRate } from './listings.js';
import { namesOf } from './names.js';
import { startOurs } from './servers.js';
import { newSubfolder, putSmallFiles } from './uploads.js';

const IN_TRASH = 10_000;
const BATCH = 1000;

export const trashRows = [
  ['4 KiB PUTs, 10,000 in the trash ÷ none', (t) => fullAgainstEmpty(t, uploadRate)],
  ['Deletes, 10,000 in the trash ÷ none', (t) => fullAgainstEmpty(t, deleteRate)],
  ['Time, trash page ÷ listing page, of 10,000', trashPage],
];

export function deleteThroughServer(urls) {
  const requests = urls.map((url) => ({ method: 'DELETE', url }));
  return sendBatch(requests, { status: 204, size: 0 });
}

export function trashIdsOf({ heads }) {
  return heads.map((head) => /^file-server-trash: (\S+)/im.exec(head)[1]);
}

async function assertTrashHolds(server, count) {
  const answer = await server.get('/trash/?format=json');
  assert.equal(answer.status, 200, 'the trash is listed');
  assert.equal(answer.json().entries.length, count, 'entries in the trash');
}

/** Writes files into a new subfolder on disk, then deletes them one by one through the server. */
async function deleteNewFiles(server, names) {
  const folder = await newSubfolder(server);
  for (const name of names) fs.writeFileSync(join(folder.disk, name), Buffer.alloc(SMALL));
  settleDisk();

  const result = await deleteThroughServer(
    names.map((name) => folder.url + encodeURIComponent(name)),
  );
  assertHoldsSmallFiles(folder.disk, 0);
  return result;
}

let rootWithFullTrash;

/** The rows share one full trash. A server of its own fills it, so no contestant is warmer. */
async function startWithFullTrash(t) {
  if (!rootWithFullTrash) {
    const filler = await startOurs(t, { root: makeFolder(), args: MANAGE });
    await deleteNewFiles(filler, numberedFiles(IN_TRASH).names);
    await filler.stop();
    rootWithFullTrash = filler.root;
  }
  return startOurs(t, { root: rootWithFullTrash, args: MANAGE });
}

async function fullAgainstEmpty(t, rateOn) {
  const full = await startWithFullTrash(t);
  const empty = await startOurs(t, { root: makeFolder(), args: MANAGE });
  const figures = await ratio('≥', 0.9, 'a second', rateOn(full), rateOn(empty));
  await assertTrashHolds(full, IN_TRASH);
  await assertTrashHolds(empty, 0);
  return figures;
}

function uploadRate(server) {
  return async () => BATCH / (await putSmallFiles(server, BATCH)).seconds;
}

/** What a run deletes is then removed for good, so that each run finds the trash as it was. */
export function deleteRate(server) {
  return async () => {
    const deleted = await deleteNewFiles(server, namesOf(BATCH));
    await deleteThroughServer(trashIdsOf(deleted).map((id) => `${server.url}/trash/${id}`));
    return BATCH / deleted.seconds;
  };
}

async function trashPage(t) {
  const [full, plain] = [await startWithFullTrash(t), await startOurs(t, { args: MANAGE })];
  await assertTrashHolds(full, IN_TRASH);
  const trash = await firstPageTime(`${full.url}/trash/`);
  const listing = await firstPageTime(`${plain.files}/${numberedFiles(IN_TRASH).folder}/`);
  return ratio('≤', 1, 'ms', trash, listing);
}

/** A measure: ms for the first page, which has 1,000 rows. */
async function firstPageTime(url) {
  const rate = await listingRate(`${url}?page=1`, 1000);
  return async () => 1000 / (await rate());
}
