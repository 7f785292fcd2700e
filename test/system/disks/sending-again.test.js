// Sending a file again, to disks that round its time or give it no steady facts.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mountExfat, mountMergerfs, mountRclone, mountSshfs } from '../../support/disks.js';
import { needs } from '../../support/needs.js';
import { PICKED_TIME, pick, sendAsPage, sendOffer } from '../../support/page-uploads.js';
import { startScript, visible } from '../../support/server.js';

const DISKS = [
  ['exFAT', mountExfat],
  ['mergerfs', mountMergerfs],
  ['sshfs', mountSshfs],
  ['rclone mount', mountRclone],
];
/** exFAT and sshfs cannot keep it. */
const ODD_TIME = PICKED_TIME + 1789;

for (const [disk, mount] of DISKS) {
  test(`on ${disk}, a file is known again by its time and by its bytes`, needs(disk), async (t) => {
    const server = await startScript(t, { root: mount(t), args: ['--min-free=1M'] });
    await sendAsPage(server, pick('', 'a', 'one', ODD_TIME));
    assert.deepEqual(await sendOffer(server, [pick('', 'a', 'one', ODD_TIME)]), ['a']);
    assert.deepEqual(await sendOffer(server, [pick('', 'a', 'two', ODD_TIME + 2000)]), [undefined]);

    for (const content of ['one', 'two', 'two']) await sendAsPage(server, pick('', 'a', content));
    assert.deepEqual(visible(server.root).map(server.read), ['one', 'two']);
  });
}
