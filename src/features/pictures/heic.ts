// Shrinking a HEIC picture, which sharp cannot decode, into a PNG that it can.

import { crc32, deflateSync } from 'node:zlib';
import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { type DecoderAnswer, NOT_A_PICTURE, PICTURE_TOO_LARGE } from './decoder.ts';
import { HeicFile, type RawPixels } from './heic-file.ts';
import { type Dimensions, findHeicLayout, type HeicPicture, type HeicTile } from './heic-layout.ts';
import { Libheif } from './libheif.ts';

export type Sharp = typeof import('sharp').default;

/** An embedded thumbnail may be this much of the size that is wanted. An iPhone's has 320 px. */
const MIN_THUMBNAIL_SHARE = 0.75;
/** A PNG's signature and its IHDR chunk. */
const PNG_HEAD_BYTES = 33;

export class HeicShrinker {
  private readonly sharp: Sharp;
  /** Loaded for the first HEIC picture. */
  private library: Libheif | undefined;

  constructor(sharp: Sharp) {
    this.sharp = sharp;
  }

  /** The PNG stands upright, has at most `side` pixels a side, and keeps the colour profile. */
  async shrink(bytes: Buffer, side: number): Promise<DecoderAnswer> {
    this.library ??= attempt(() => new Libheif());
    const { library } = this;
    if (!library) return { kind: 'no-libheif' };

    library.hasRunOutOfMemory = false;
    const file = new HeicFile(library);
    try {
      const main = file.open(bytes);
      if (main.width * main.height > LIMITS.picturePixels) {
        return { kind: 'refused', reason: PICTURE_TOO_LARGE };
      }
      const png = await this.drawThumbnail(file, main, side).catch(() => this.dropLibrary());
      return { kind: 'made', bytes: png ?? (await this.draw(file, main, main, side)) };
    } catch {
      this.dropLibrary();
      const reason = library.hasRunOutOfMemory ? PICTURE_TOO_LARGE : NOT_A_PICTURE;
      return { kind: 'refused', reason };
    } finally {
      if (this.library) file.release();
    }
  }

  /** C that was stopped midway may have left its memory in any state, so the next file gets new. */
  private dropLibrary(): undefined {
    this.library = undefined;
  }

  /** Nothing unless the file holds one that is large enough, and has the picture's shape. */
  private async drawThumbnail(file: HeicFile, main: HeicPicture, side: number) {
    const isUsable = ({ width, height }: Dimensions) =>
      Math.max(width, height) >= MIN_THUMBNAIL_SHARE * side &&
      Math.abs(width / height / (main.width / main.height) - 1) < 0.05;
    const usable = file.listThumbnails(main).filter(isUsable);
    const [smallest] = usable.sort((a, b) => a.width - b.width);
    return smallest && this.draw(file, smallest, main, side);
  }

  /** Only one tile is ever held at its full size. */
  private async draw(file: HeicFile, picture: HeicPicture, main: HeicPicture, side: number) {
    const layout = findHeicLayout(file.library, picture);
    const scale = Math.min(1, side / Math.max(layout.width, layout.height));
    const width = Math.max(1, Math.round(layout.width * scale));
    const height = Math.max(1, Math.round(layout.height * scale));
    const { channels } = picture;
    const canvas = { width, height, channels, bytes: Buffer.alloc(width * height * channels) };
    for (const tile of layout.tiles) {
      await file.withPixels(picture, tile, (pixels) => this.paint(canvas, layout, tile, pixels));
    }

    const upright = this.fromPixels(canvas).flop(layout.isMirrored).rotate(layout.clockwise);
    const png = await upright.png({ compressionLevel: 0 }).toBuffer();
    const profile = file.findProfile(picture) ?? file.findProfile(main);
    const icc = profile === 'p3' ? await this.getDisplayP3() : profile;
    return icc ? addProfileToPng(png, icc) : png;
  }

  /** Shrinks what shows of a tile into its place on the canvas. */
  private async paint(canvas: RawPixels, picture: Dimensions, tile: HeicTile, pixels: RawPixels) {
    const x = placeSpan(tile.left, pixels.width, picture.width, canvas.width);
    const y = placeSpan(tile.top, pixels.height, picture.height, canvas.height);
    if (x.shrunk <= 0 || y.shrunk <= 0) return;

    const shrunk = await this.fromPixels(pixels)
      .extract({ left: x.skipped, top: y.skipped, width: x.shown, height: y.shown })
      .resize(x.shrunk, y.shrunk, { fit: 'fill' })
      .raw()
      .toBuffer();
    const rowBytes = x.shrunk * canvas.channels;
    for (let row = 0; row < y.shrunk; row++) {
      const target = ((y.target + row) * canvas.width + x.target) * canvas.channels;
      shrunk.copy(canvas.bytes, target, row * rowBytes, (row + 1) * rowBytes);
    }
  }

  private fromPixels({ bytes, ...raw }: RawPixels) {
    return this.sharp(bytes, { raw });
  }

  /** sharp has this profile, but hands it out only inside a picture. */
  private async getDisplayP3(): Promise<Buffer | undefined> {
    const dot = this.fromPixels({ width: 1, height: 1, channels: 3, bytes: Buffer.alloc(3) });
    const png = await dot.withIccProfile('p3').png().toBuffer();
    return (await this.sharp(png).metadata()).icc;
  }
}

/**
 * Along one axis: how much of a tile is `skipped` and `shown`, and the `target` and the `shrunk`
 * length of that on the canvas. Neighbours round their common edge alike, so they leave no gap.
 */
function placeSpan(start: number, length: number, pictureLength: number, canvasLength: number) {
  const first = Math.max(start, 0);
  const end = Math.min(start + length, pictureLength);
  const onCanvas = (position: number) => Math.round((position * canvasLength) / pictureLength);
  const target = onCanvas(first);
  return { skipped: first - start, shown: end - first, target, shrunk: onCanvas(end) - target };
}

/** sharp converts colours only from a profile that it finds in a file. */
function addProfileToPng(png: Buffer, icc: Buffer): Buffer {
  // The chunk's type, the profile's name and its end, the method of compression, and the profile.
  const body = Buffer.concat([Buffer.from('iCCPicc\0\0'), deflateSync(icc)]);
  const chunk = Buffer.alloc(body.length + 8);
  chunk.writeUInt32BE(body.length - 4);
  body.copy(chunk, 4);
  chunk.writeUInt32BE(crc32(body), body.length + 4);
  return Buffer.concat([png.subarray(0, PNG_HEAD_BYTES), chunk, png.subarray(PNG_HEAD_BYTES)]);
}
