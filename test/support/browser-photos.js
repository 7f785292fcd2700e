// Albums for the browser tests: one photo, under many names.
import fs from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { makeFolder } from './server.js';

function makeNoise(width, height, sigma) {
  const noise = { type: 'gaussian', mean: 128, sigma };
  return sharp({ create: { width, height, channels: 3, noise } })
    .png()
    .toBuffer();
}

/** 12 megapixels in about 3 MB, with shapes that survive shrinking and a sensor's grain. */
export async function makeCameraPhoto() {
  const grain = { input: await makeNoise(250, 250, 7), tile: true, blend: 'overlay' };
  const shapes = sharp(await makeNoise(160, 120, 40)).resize(4000, 3000);
  return shapes.composite([grain]).jpeg({ quality: 90, optimiseCoding: false }).toBuffer();
}

/** Quick to decode, and still larger than a phone's screen. */
export async function makeSmallPhoto() {
  return sharp(await makeNoise(16, 12, 40))
    .resize(800, 600)
    .jpeg()
    .toBuffer();
}

/** `001.jpg` for 1. */
export const photoName = (number) => `${String(number).padStart(3, '0')}.jpg`;

/** A folder whose `album` holds `count` hard links to the photo, beside these other files. */
export function makeAlbum(photo, count, files = {}) {
  const root = makeFolder({ [`album/${photoName(1)}`]: photo, ...files });
  const pathOf = (number) => join(root, 'album', photoName(number));
  for (let number = 2; number <= count; number++) fs.linkSync(pathOf(1), pathOf(number));
  return root;
}
