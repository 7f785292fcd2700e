// A disk that fails or hangs is no fault of an image, and holds up no image on another disk.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { assertStatus } from '../../support/answers.js';
import { needs } from '../../support/needs.js';
import {
  describePicture,
  makeCacheHome,
  noisyPicture,
  pictureUrl,
  SMALL_JPEG,
} from '../../support/pictures.js';
import { startWithSlowDisk } from '../../support/slow-disk.js';

const SLOW_DISK = needs('a slow disk');
/** Its middle lies beyond what the kernel reads ahead with the header. */
const PHOTO = await noisyPicture(2000, 1500).jpeg({ quality: 90 }).toBuffer();
const MIDDLE = PHOTO.length >> 1;

async function startWithPhoto(t, limits) {
  const { server, disk } = await startWithSlowDisk(t, {
    files: { 'fast.jpg': SMALL_JPEG },
    slowFiles: { 'photo.jpg': PHOTO },
    env: { XDG_CACHE_HOME: makeCacheHome() },
    limits,
  });
  return { disk, thumb: (name) => server.get(pictureUrl(name, 'thumb')) };
}

async function assertIsThumbnail(answer) {
  assertStatus(answer, 200);
  assert.match(await describePicture(answer.bytes), /^webp /);
}

for (const [where, past] of Object.entries({ 'at its start': 0, 'in its middle': MIDDLE })) {
  test(`an image with a read error ${where} gets 503, and works later`, SLOW_DISK, async (t) => {
    const { disk, thumb } = await startWithPhoto(t);

    await disk.failReads({ past });
    assertStatus(await thumb('slow/photo.jpg'), 503);

    await disk.repair();
    await assertIsThumbnail(await thumb('slow/photo.jpg'));
  });
}

const HANGS = {
  'to be opened': (disk) => disk.hang(),
  'for its second half': (disk) => disk.hangPast(MIDDLE),
};

for (const [what, hang] of Object.entries(HANGS)) {
  test(`an image is made while one on a hung disk waits ${what}`, SLOW_DISK, async (t) => {
    const { disk, thumb } = await startWithPhoto(t, { diskWaitMs: 600_000 });

    await hang(disk);
    const makeFastPicture = async () => {
      await disk.untilStuck();
      await assertIsThumbnail(await thumb('fast.jpg'));
      await disk.release();
    };
    // Had the server given up on the slow one to make the other, it would be no thumbnail.
    const [slow] = await Promise.all([thumb('slow/photo.jpg'), makeFastPicture()]);
    await assertIsThumbnail(slow);
  });
}
