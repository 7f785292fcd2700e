// A folder as the release 01f3525 left it. Never change the sample to suit a later version.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { asUser } from './accounts.js';
import { makeFolder, start, startScript, until } from './server.js';
import { LINKS, SIGN_INS } from './sharing.js';
import { withMount } from './system.js';
import { idFrom, slot, TRASH } from './trash.js';
import { offsetOf, patch } from './tus.js';

/** Files for `makeFolder`. A disk was mounted at `usb`. */
const SAMPLE = JSON.parse(
  fs.readFileSync(new URL('format-1-sample.json', import.meta.url), 'utf8'),
);
const SAMPLE_TIME = Date.parse('2026-12-23T21:11:16Z');
export const LINK_TO = {
  report: '/s/5fb2701bbb68cc7aa3c464214a30bbd1',
  docs: '/s/af48cf0ca8bc801d617648be0fc37d7e',
  inbox: '/s/8a6aa618808de506e6a745739dc314af',
  innerFile: '/s/58aac9e598d8636e360323ea37b2a270',
};
export const UPLOAD_TO = {
  top: '/tus/7b1eee75d80bdf894774b3436b56136b',
  docs: '/tus/cb0148a53426ce8e2ca623a3a8078f8a',
  innerDisk: '/tus/e13804b9b7482dbbaadde8af97b2ddc6',
  inbox: `${LINK_TO.inbox}/tus/fa0070795b013edb06114ef7a9a933b9`,
};

const TIME_IN_TRASH_ID = /(\d{4})(\d\d)(\d\d)-(\d\d)(\d\d)(\d\d)-(\d{3})/;

/** The sample as if it had been written a moment ago. */
function freshSample() {
  const shift = Date.now() - SAMPLE_TIME;
  const shiftId = (stamp) => {
    const time = Date.parse(stamp.replace(TIME_IN_TRASH_ID, '$1-$2-$3T$4:$5:$6.$7Z'));
    return new Date(time + shift).toISOString().replace(/[-:Z]/g, '').replace(/[T.]/g, '-');
  };
  const entries = Object.entries(SAMPLE).map(([name, text]) => [
    name.replace(TIME_IN_TRASH_ID, shiftId),
    text.replace(/(?<="expires":)\d+/, (expires) => Number(expires) + shift),
  ]);
  return Object.fromEntries(entries);
}

/** Starts a server on the sample, and waits until its first sweep has had its chance to do harm. */
export async function startOnSample(t, { mountsInnerDisk = false } = {}) {
  const expired = idFrom(30);
  const root = makeFolder({ ...freshSample(), ...slot(expired, 'expired', '') });
  for (const name of [TRASH, `usb/${TRASH}`, LINKS, SIGN_INS])
    fs.chmodSync(join(root, name), 0o700);

  const innerFiles = join(makeFolder(), 'usb');
  fs.renameSync(join(root, 'usb'), innerFiles);
  fs.mkdirSync(join(root, 'usb'));
  const mount = `mount -t tmpfs tmpfs "$0" && cp -aT '${innerFiles}' "$0"`;
  const options = { root, args: ['--user=ada:pw'] };
  const server = mountsInnerDisk
    ? await startScript(t, { ...options, wrap: withMount(mount, join(root, 'usb')) })
    : await start(t, options);
  await until(() => !fs.existsSync(join(root, TRASH, expired)), 'the trash is swept');
  return { server, ada: asUser(server, 'ada') };
}

export async function finishUpload(sender, url) {
  assert.equal(await offsetOf(sender, url), 5);
  assert.equal((await patch(sender, url, 5, ' last')).status, 204);
}
