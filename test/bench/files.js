// What the servers serve. Each set of files is made when a row first asks for it.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { MiB, makeFolder } from '../support/server.js';
import { shell } from '../support/system.js';
import { namesOf, sizeOf, timeOf } from './names.js';

export const GiB = 1024 * MiB;
export const SMALL = 4096;
export const ROOT = makeFolder();

/** Writes out all that is pending, so that the next measure does not pay for it. */
export const settleDisk = () => shell('sync', []);

/** A folder below ROOT, with its files' names, and their paths as they stand in a URL. */
function folderOf(folder, names, write) {
  const disk = join(ROOT, folder);
  if (!fs.existsSync(disk)) {
    fs.mkdirSync(disk, { recursive: true });
    for (const [index, name] of names.entries()) write(join(disk, name), index);
    settleDisk();
  }
  return { folder, disk, names, paths: names.map((name) => encodeURI(`/${folder}/${name}`)) };
}

function randomFiles(folder, names, size) {
  const write = (path) => fs.writeFileSync(path, randomBytes(size));
  return { ...folderOf(folder, names, write), size };
}

const photoNames = (count) => Array.from({ length: count }, (_, index) => `IMG_${index}.jpg`);

/** Files of one size, each with a name and content of its own. */
export function differentFiles(count, size) {
  return randomFiles(`documents/${count}-of-${size}`, namesOf(count), size);
}

/** As large as a phone's photos, and named like them. */
export const photoFiles = () => randomFiles('photos', photoNames(100), 3_000_000);

export const smallFiles = () => differentFiles(5000, SMALL);

/** One file of 1 GiB, alone in its folder. */
export function largeFile() {
  const { folder, disk, paths } = folderOf('large', ['file'], (path) => {
    const block = randomBytes(64 * MiB);
    for (let size = 0; size < GiB; size += block.length) fs.appendFileSync(path, block);
  });
  return { folder, disk: join(disk, 'file'), path: paths[0] };
}

export const NUMBERED_NAME = /IMG_\d+\.jpg/g;

/** Empty files, for long listings. */
export function numberedFiles(count) {
  return folderOf(`numbered-${count}`, photoNames(count), (path) => fs.writeFileSync(path, ''));
}

/** Sparse files that differ in name, size and time, so that their listing is hard to compress. */
export function variedFiles(count) {
  return folderOf(`varied-${count}`, namesOf(count), (path, index) => {
    fs.writeFileSync(path, '');
    fs.truncateSync(path, sizeOf(index));
    fs.utimesSync(path, timeOf(index), timeOf(index));
  });
}

export function assertHoldsSmallFiles(disk, count) {
  const names = fs.readdirSync(disk).filter((name) => !name.startsWith('.file-server'));
  assert.equal(names.length, count, `files in ${disk}`);
  for (const name of names) assert.equal(fs.statSync(join(disk, name)).size, SMALL, name);
}
