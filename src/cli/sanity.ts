// The `sanity` command.

import * as crypt from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import type { FastifyInstance } from 'fastify';
import { messageOf, UsageError } from '../base/errors.ts';
import { randomId } from '../base/ids.ts';
import { LIMITS, MiB } from '../base/limits.ts';
import type { Pictures } from '../features/pictures/pictures.ts';
import { createServer } from '../server.ts';
import { disk } from '../store/disk/calls.ts';
import { STATE_NAME } from '../store/disk/state.ts';
import { removeTree } from '../store/disk/trees.ts';
import { listen } from './listening.ts';
import { mergeSettings } from './setting-sources.ts';

/** Starts a server on a temporary folder, and uses it as a client would. */
export async function checkSanity(words: string[]): Promise<void> {
  if (words.length) throw new UsageError('sanity takes no argument');

  // A read-only container has no temporary folder, but it has its volume.
  const parent = (await disk.canWrite(tmpdir())) ? tmpdir() : '.';
  const folder = resolve(parent, `${STATE_NAME}-sanity-${randomId()}`);
  await disk.mkdir(folder, 0o700);
  const changes = { folder, host: '127.0.0.1', port: 0, quiet: true, minFree: 0 };
  let server: FastifyInstance | undefined;
  try {
    server = await createServer({ ...mergeSettings([]), ...changes });
    await listen(server);
    const origin = `http://127.0.0.1:${(server.server.address() as AddressInfo).port}`;
    await tryRoundTrip(origin);
    await tryThumbnail(origin, server.pictures);
  } catch (error) {
    throw new Error(`sanity check failed: ${messageOf(error)}`);
  } finally {
    server?.server.close().closeAllConnections();
    await removeTree(folder);
  }
  if (!server.pictures.isAvailable) {
    console.log('Pictures are unavailable: sharp does not load here, so there are no thumbnails.');
  }
  console.log('Sanity check passed, ready to roll!');
}

async function tryRoundTrip(origin: string): Promise<void> {
  const name = 'sanity é.bin';
  const path = `/browse/${encodeURIComponent(name)}`;
  const bytes = crypt.randomBytes(3 * MiB + 1);

  await expectAnswer('the upload page has no form', `${origin}/`, 'name="file"');
  await expectUpload(origin, name, bytes);
  await expectAnswer('the listing lacks the upload', `${origin}/browse/`, `href="${path}"`);
  await expectAnswer('the download differs from the upload', origin + path, bytes);
}

/** It is no fault if sharp cannot load, since the server works without it. */
async function tryThumbnail(origin: string, pictures: Pictures): Promise<void> {
  const onePixel = 'R0lGODlhAQABAIAAAAAAAP///ywAAAAAAQABAAACAkQBADs=';
  pictures.cache.stayInMemory();
  await expectUpload(origin, 'dot.gif', Buffer.from(onePixel, 'base64'));
  try {
    await expectAnswer('no thumbnail was made', `${origin}/browse/dot.gif?format=thumb`, 'WEBP');
  } catch (error) {
    if (pictures.isAvailable) throw error;
  }
}

function expectUpload(origin: string, name: string, bytes: Buffer): Promise<void> {
  const body = new FormData();
  body.append('file', new Blob([new Uint8Array(bytes)]), name);
  const init = { method: 'POST', body };
  return expectAnswer('the upload was not saved', `${origin}/upload`, 'Upload successful!', init);
}

/** Throws `fault` unless the answer's body holds this text, or is exactly these bytes. */
async function expectAnswer(fault: string, url: string, wanted: string | Buffer, init = {}) {
  const signal = AbortSignal.timeout(LIMITS.sanityMs);
  const response = await fetch(url, { redirect: 'manual', signal, ...init });
  const body = Buffer.from(await response.arrayBuffer());
  const matches = typeof wanted === 'string' ? body.includes(wanted) : body.equals(wanted);
  if (response.status >= 400 || !matches) throw new Error(`${fault} (status ${response.status})`);
}
