// The rows on work that must cost the same beside ten times as much that is unrelated.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { pick, sendBatch as sendAsPage } from '../support/page-uploads.js';
import { fillFolder, MANAGE, makeFolder } from '../support/server.js';
import { makeLink } from '../support/sharing.js';
import { idFrom, slot } from '../support/trash.js';
import { sendBatch } from './batch.js';
import { ratio, secondsOf } from './figures.js';
import { assertHoldsSmallFiles, SMALL, settleDisk } from './files.js';
import { startOurs } from './servers.js';
import { deleteRate, deleteThroughServer, trashIdsOf } from './trash.js';
import { newSubfolder } from './uploads.js';

const COUNT = 200;

export const growthRows = [
  ['Uploads named image.jpg, beside 2,000 ÷ 200', (t) => tenTimes(t, 200, namesakeRate)],
  ['Deletes, with 1,000 share links ÷ 100', (t) => tenTimes(t, 100, deleteRateWithLinks)],
  ['Restores, 10,000 in the trash ÷ 1,000', (t) => tenTimes(t, 1000, restoreRate)],
];

/** `prepare` gives a server so many unrelated things, and returns a measure. */
async function tenTimes(t, usual, prepare) {
  const measureBeside = async (count) =>
    prepare(await startOurs(t, { root: makeFolder(), args: MANAGE }), count);
  return ratio('≥', 0.8, 'a second', await measureBeside(10 * usual), await measureBeside(usual));
}

/** The files go in batches, as from the page. All have one size, which is the hardest case. */
function namesakeRate(server, count) {
  return async () => {
    const folder = await newSubfolder(server);
    for (let number = 0; number < count; number++) {
      const name = number ? `image (${number}).jpg` : 'image.jpg';
      fs.writeFileSync(join(folder.disk, name), randomBytes(SMALL));
    }
    const sendFifty = () =>
      sendAsPage(
        server,
        Array.from({ length: 50 }, () => pick(folder.name, 'image.jpg', randomBytes(SMALL))),
      );
    await sendFifty(); // The server has to meet the namesakes once.
    settleDisk();

    const seconds = await secondsOf(async () => {
      for (let sent = 0; sent < COUNT; sent += 50) await sendFifty();
    });
    assertHoldsSmallFiles(folder.disk, count + 50 + COUNT);
    return COUNT / seconds;
  };
}

async function deleteRateWithLinks(server, count) {
  for (let number = 0; number < count; number++) {
    fillFolder(server.root, { [`shared/${number}`]: 'text' });
    await makeLink(server, `shared/${number}`, 'read');
  }
  return deleteRate(server);
}

/** Each file's folder has been deleted after it, and so is made again. */
function restoreRate(server, count) {
  for (let number = 0; number < count; number++) {
    fillFolder(server.root, slot(idFrom(1, number), `old/${number}`, 'text'));
  }
  return async () => {
    const folder = await newSubfolder(server);
    const folders = Array.from({ length: COUNT }, (_, index) => `${index}/`);
    fillFolder(folder.disk, Object.fromEntries(folders.map((name) => [`${name}a`, 'text'])));
    const files = await deleteThroughServer(folders.map((name) => `${folder.url}${name}a`));
    const emptied = await deleteThroughServer(folders.map((name) => folder.url + name));
    settleDisk();

    const toUrl = (id) => `${server.url}/trash/${id}`;
    const requests = trashIdsOf(files).map((id) => ({ method: 'POST', url: toUrl(id) }));
    const { seconds } = await sendBatch(requests, { status: 200 });
    assert.equal(fs.readdirSync(folder.disk).length, COUNT);
    await deleteThroughServer(trashIdsOf(emptied).map(toUrl));
    return COUNT / seconds;
  };
}
