// Made-up photos, and enormous pictures. Each is made when a row first asks for it.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { ROOT, settleDisk } from './files.js';

const PHOTO = { width: 4000, height: 3000 };
/** Each photo is another cut of one scene, which is quicker than painting each. */
const SCENE = { width: 4400, height: 3300, channels: 3 };
/** Layers of shapes, from broad to fine: their size in pixels, and their share of the contrast. */
const LAYERS = [
  { size: 600, strength: 0.6 },
  { size: 100, strength: 0.25 },
  { size: 16, strength: 0.12 },
];
/** With this grain and quality a photo has about 3.4 MB, like a phone's. */
const GRAIN = 0.072;
const QUALITY = 90;

const ENORMOUS = [
  { name: '200-megapixels.jpg', width: 16_320, height: 12_240, mustBeRead: true },
  { name: '200-megapixels-progressive.jpg', width: 16_320, height: 12_240, progressive: true },
  { name: '8000-interlaced.png', width: 8000, height: 8000, progressive: true },
  { name: '14000-interlaced.png', width: 14_000, height: 14_000, progressive: true },
  { name: '16000-interlaced.png', width: 16_000, height: 16_000, progressive: true },
];

export async function sharp(...args) {
  const library = await import('sharp');
  return library.default(...args);
}

/** A picture's place on disk and in a URL. `make` gives a sharp pipeline, if it is not there yet. */
async function picture(name, make) {
  const disk = join(ROOT, 'pictures', name);
  if (!fs.existsSync(disk)) {
    fs.mkdirSync(join(ROOT, 'pictures'), { recursive: true });
    await (await make()).toFile(disk);
  }
  return { disk, path: `/pictures/${name}` };
}

/** Random colours, one for each `size` pixels, blended into smooth shapes. */
async function smoothShapes(size) {
  const [width, height] = [SCENE.width, SCENE.height].map((side) => Math.ceil(side / size));
  const dots = await sharp(randomBytes(width * height * 3), { raw: { ...SCENE, width, height } });
  return dots.resize(SCENE.width, SCENE.height).raw().toBuffer();
}

async function paintScene() {
  const pixels = new Uint8ClampedArray(SCENE.width * SCENE.height * 3).fill(128);
  for (const { size, strength } of LAYERS) {
    const shapes = await smoothShapes(size);
    for (let i = 0; i < pixels.length; i++) pixels[i] += (shapes[i] - 128) * strength;
  }

  // Grain changes a pixel's brightness, so its three channels get the same.
  const grain = randomBytes(pixels.length / 3);
  for (let i = 0; i < pixels.length; i++) pixels[i] += (grain[Math.floor(i / 3)] - 128) * GRAIN;
  return pixels;
}

let scene;

async function cutPhoto(index) {
  scene ??= await paintScene();
  const corner = { left: (index % 20) * 20, top: Math.floor(index / 20) * 20 };
  const whole = await sharp(scene, { raw: SCENE });
  return whole.extract({ ...corner, ...PHOTO }).jpeg({ quality: QUALITY, optimiseCoding: false });
}

/** Up to 300 different JPEGs of 12 megapixels. */
export async function photos(count) {
  const made = [];
  for (let index = 0; index < count; index++) {
    made.push(await picture(`IMG_${index}.jpg`, () => cutPhoto(index)));
  }
  settleDisk();
  return made;
}

/** Small files of one colour that unpack into hundreds of MB. Most may be refused. */
export async function enormousPictures() {
  const made = [];
  for (const { name, width, height, progressive = false, mustBeRead = false } of ENORMOUS) {
    const create = { width, height, channels: 3, background: 'teal' };
    const format = name.endsWith('.png') ? 'png' : 'jpeg';
    const make = async () => (await sharp({ create })).toFormat(format, { progressive });
    made.push({ ...(await picture(name, make)), mustBeRead });
  }
  return made;
}
