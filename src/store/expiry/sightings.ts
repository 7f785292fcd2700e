// When each file of one folder was first seen there, as it is now.
//
// No time on a disk says when a file arrived: a copy brings its date along, and a moved folder's
// files keep all of theirs. A record takes 16 bytes for a file, on disk and in memory.

import * as crypt from 'node:crypto';
import { crc32 } from 'node:zlib';
import { randomId } from '../../base/ids.ts';
import { ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { unlessFault } from '../disk/errors.ts';
import type { FileInFolder } from '../disk/listing.ts';
import { FORMAT_VERSION } from '../disk/state.ts';

const NUMBER_BYTES = 8;

/** The version and the checksum of the rest. Then come the keys in order, and then their times. */
const HEADER_BYTES = 2 * NUMBER_BYTES;

/** A number of 52 bits that changes with the file's name, size or times. */
export function keyOfSighting({ name, stats }: FileInFolder): number {
  const hash = crypt.hash('sha1', `${name}/${stats.size}/${stats.mtimeMs}/${stats.ctimeMs}`);
  return Number.parseInt(hash.slice(0, 13), 16);
}

export class Sightings {
  private readonly bytes: Buffer;

  /** A record that is missing or damaged has seen nothing, so no file goes too soon. */
  static async read(path: string): Promise<Sightings> {
    const bytes = await disk.readBytes(path).catch(unlessFault);
    const isSound =
      bytes !== undefined &&
      bytes.length >= HEADER_BYTES &&
      bytes.readDoubleLE(0) === FORMAT_VERSION &&
      bytes.readDoubleLE(NUMBER_BYTES) === crc32(bytes.subarray(HEADER_BYTES));
    return isSound ? new Sightings(bytes) : Sightings.of([], () => 0);
  }

  static of(keys: number[], timeOf: (key: number) => number): Sightings {
    const bytes = Buffer.alloc(HEADER_BYTES + 2 * NUMBER_BYTES * keys.length);
    new Float64Array(keys).sort().forEach((key, index) => {
      bytes.writeDoubleLE(key, offsetOfNumber(index));
      bytes.writeDoubleLE(timeOf(key), offsetOfNumber(keys.length + index));
    });
    bytes.writeDoubleLE(FORMAT_VERSION, 0);
    bytes.writeDoubleLE(crc32(bytes.subarray(HEADER_BYTES)), NUMBER_BYTES);
    return new Sightings(bytes);
  }

  private constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get count(): number {
    return Math.floor((this.bytes.length - HEADER_BYTES) / (2 * NUMBER_BYTES));
  }

  /** Nothing for a file that has not been seen like this. */
  findTime(key: number): number | undefined {
    const { bytes, count } = this;
    for (let low = 0, high = count; low < high; ) {
      const middle = (low + high) >>> 1;
      const found = bytes.readDoubleLE(offsetOfNumber(middle));
      if (found === key) return bytes.readDoubleLE(offsetOfNumber(count + middle));
      if (found < key) low = middle + 1;
      else high = middle;
    }
  }

  equals(other: Sightings): boolean {
    return this.bytes.equals(other.bytes);
  }

  /** It replaces the record in one step. It is not flushed: a loss only makes files stay longer. */
  async write(path: string): Promise<void> {
    const unfinished = `${path}.${randomId()}`;
    try {
      await disk.writeFile(unfinished, this.bytes);
      await disk.rename(unfinished, path);
    } catch (error) {
      await disk.unlink(unfinished).catch(ignore);
      throw error;
    }
  }
}

function offsetOfNumber(index: number): number {
  return HEADER_BYTES + index * NUMBER_BYTES;
}
