// The row on what open listings cost the server while nothing changes.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { under } from './figures.js';
import { differentFiles } from './files.js';
import { startChromium } from './page.js';
import { startOurs } from './servers.js';

const TABS = 50;
const FOLDERS = 5;
const SECONDS = 20;

export const idleTabRows = [['50 idle tabs, share of a core', idleTabs]];

/** Every tab is in view, since a hidden one asks nothing. Each folder has about 300 files. */
async function idleTabs(t) {
  const folders = Array.from({ length: FOLDERS }, (_, index) => differentFiles(300 + index, 1));
  const ours = await startOurs(t);
  const context = await (await startChromium(t)).newContext();
  const asking = new Set();
  for (let index = 0; index < TABS; index++) {
    const tab = await context.newPage();
    tab.on('response', (response) => response.ok() && asking.add(tab));
    const { folder } = folders[index % FOLDERS];
    await tab.goto(`${ours.files.replace('127.0.0.1', 'files.lan')}/${folder}/`);
  }
  await sleep(SECONDS * 1000);

  return under(5, '%', async () => {
    asking.clear();
    const before = processorSeconds(ours.child.pid);
    await sleep(SECONDS * 1000);
    assert.equal(asking.size, TABS, 'tabs that follow their folder');
    return (100 * (processorSeconds(ours.child.pid) - before)) / SECONDS;
  });
}

/** In user and kernel mode, over all threads. Linux counts hundredths of a second. */
function processorSeconds(pid) {
  const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ');
  return (Number(fields[13]) + Number(fields[14])) / 100;
}
