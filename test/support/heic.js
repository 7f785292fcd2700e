// HEIC files as phones write them: a grid of tiles, a thumbnail, a turn and a colour profile.
// heif-enc encodes each part, and this puts them together, since Debian's cannot make a grid.
import fs from 'node:fs';
import { join } from 'node:path';
import sharp from 'sharp';
import { makeFolder } from './server.js';
import { shell } from './system.js';

/** What heif-enc makes of a sharp pipeline, with these flags. */
export async function encodeHeic(picture, ...flags) {
  const folder = makeFolder();
  const [source, target] = [join(folder, 'a.png'), join(folder, 'a.heic')];
  await picture.png({ compressionLevel: 0 }).toFile(source);
  shell('heif-enc', ['-p', 'preset=ultrafast', ...flags, '-o', target, source]);
  const bytes = fs.readFileSync(target);
  fs.rmSync(source);
  return bytes;
}

const u8 = (...numbers) => Buffer.from(numbers);
const u16 = (...numbers) => Buffer.from(Uint16Array.from(numbers).buffer).swap16();
const u32 = (...numbers) => Buffer.from(Uint32Array.from(numbers).buffer).swap32();

function box(type, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([u32(body.length + 8), Buffer.from(type), body]);
}

function findBox(bytes, type) {
  const start = bytes.indexOf(type) - 4;
  return bytes.subarray(start, start + bytes.readUInt32BE(start));
}

/** Properties for `makePhoneHeic`. A turn is anticlockwise. */
export const turn = (degrees) => box('irot', u8(degrees / 90));
export const MIRROR_LEFT_TO_RIGHT = box('imir', u8(1));
export const MIRROR_TOP_TO_BOTTOM = box('imir', u8(0));
export const iccProfile = (icc) => box('colr', 'prof', icc);
export const NAMED_DISPLAY_P3 = box('colr', 'nclx', u16(12, 13, 6), u8(0x80));
/** Keeps this much of the middle. */
export const crop = (width, height) => box('clap', u32(width, 1, height, 1, 0, 1, 0, 1));

const dimensions = (width, height) => box('ispe', u32(0, width, height));

/** A tile or a thumbnail. Its sides must be even, and 64 px or more. */
export async function encodePart(picture, ...flags) {
  const bytes = await encodeHeic(picture, ...flags);
  const properties = [findBox(bytes, 'hvcC'), findBox(bytes, 'ispe')];
  return { type: 'hvc1', data: findBox(bytes, 'mdat').subarray(8), properties };
}

/** Cuts a sharp pipeline into square tiles. Those at the edges are filled up with black. */
export async function cutIntoTiles(picture, side, ...flags) {
  const padded = picture.extend({ right: side, bottom: side, background: 'black' });
  const { data, info } = await padded.raw().toBuffer({ resolveWithObject: true });
  const [width, height] = [info.width - side, info.height - side];
  const tiles = [];
  for (let top = 0; top < height; top += side) {
    for (let left = 0; left < width; left += side) {
      const tile = sharp(data, { raw: info }).extract({ left, top, width: side, height: side });
      tiles.push(await encodePart(tile, ...flags));
    }
  }
  return { width, height, side, tiles };
}

/** A grid of any size that is quick to make, since all its tiles are the same. */
export function repeatTile(tile, side, width, height) {
  const count = Math.ceil(width / side) * Math.ceil(height / side);
  return { width, height, side, tiles: Array(count).fill(tile) };
}

/** `properties` apply to the grid and to the thumbnail. `exif` starts with `Exif\0\0`. */
export function makePhoneHeic({ width, height, side, tiles }, options = {}) {
  const { thumbnail, exif, properties = [] } = options;
  const [columns, rows] = [Math.ceil(width / side), Math.ceil(height / side)];
  const grid = {
    type: 'grid',
    data: Buffer.concat([u8(0, 0, rows - 1, columns - 1), u16(width, height)]),
    properties: [dimensions(width, height), ...properties],
  };

  // An item's id is its place in this list, from 1.
  const items = [grid, ...tiles.map((tile) => ({ ...tile, isHidden: true }))];
  const references = [box('dimg', u16(1, tiles.length, ...tiles.map((_, index) => index + 2)))];
  if (thumbnail) {
    items.push({ ...thumbnail, properties: [...thumbnail.properties, ...properties] });
    references.push(box('thmb', u16(items.length, 1, 1)));
  }
  if (exif) {
    items.push({ type: 'Exif', data: Buffer.concat([u32(6), exif]), properties: [] });
    references.push(box('cdsc', u16(items.length, 1, 1)));
  }

  const head = box('ftyp', 'heic', u32(0), 'mif1heic');
  const dataStart = head.length + describeItems(items, references, 0).length + 8;
  const data = box('mdat', ...items.map((item) => item.data));
  return Buffer.concat([head, describeItems(items, references, dataStart), data]);
}

function describeItems(items, references, dataStart) {
  let offset = dataStart;
  const locations = items.flatMap(({ data }, index) => {
    offset += data.length;
    return [u16(index + 1, 0, 1), u32(offset - data.length, data.length)];
  });
  const names = items.map(({ type, isHidden }, index) =>
    box('infe', u8(2, 0, 0, isHidden ? 1 : 0), u16(index + 1, 0), type, u8(0)),
  );

  const distinct = [...new Set(items.flatMap((item) => item.properties))];
  const ESSENTIAL = 0x8000;
  const associations = items.flatMap(({ properties }, index) => [
    u16(index + 1),
    u8(properties.length),
    u16(...properties.map((property) => ESSENTIAL + distinct.indexOf(property) + 1)),
  ]);
  return box(
    'meta',
    u32(0),
    box('hdlr', u32(0, 0), 'pict', u32(0, 0, 0), u8(0)),
    box('pitm', u32(0), u16(1)),
    box('iloc', u32(0), u8(0x44, 0), u16(items.length), ...locations),
    box('iinf', u32(0), u16(items.length), ...names),
    box('iref', u32(0), ...references),
    box('iprp', box('ipco', ...distinct), box('ipma', u32(1, items.length), ...associations)),
  );
}
