// Sending a file of the shared folder, or its checksum.
//
// @fastify/static serves the picture cache, and nothing from here. It opens a file again by name,
// which may by then lead elsewhere, and it does not notice a rewrite while it reads. Its calls
// bypass the disk's I/O queue, so one hung disk would take every thread. It also knows only its
// own weak ETags, and a single range.

import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { KiB } from '../../base/limits.ts';
import {
  allowCaching,
  checkExpectedVersion,
  etagOf,
  findRange,
  isClientsCopyFresh,
  setLastModified,
} from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { attachmentHeader, TEXT } from '../../http/headers.ts';
import type { Stats } from '../../store/disk/calls.ts';
import type { Entry } from '../../store/gate/place.ts';
import {
  computeChecksum,
  type FileReader,
  readWholeFile,
  withReader,
} from '../../store/reading/files.ts';
import { sendRanges } from './ranges.ts';
import { versionOfFile } from './rows.ts';

const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';

export async function sendFile(context: Context, file: Entry): Promise<void> {
  const { headers } = context.request;
  checkExpectedVersion(headers, file.stats);
  if (isClientsCopyFresh(headers, file.stats)) {
    setValidators(context, file.stats);
    return context.send(304);
  }

  const isSmall = !headers.range && mayHoldInMemory(context, file);
  const bytes = isSmall ? await readWholeFile(file) : undefined;
  if (!bytes) return withReader(file.realPath, (reader) => streamFile(context, file, reader));
  const type = context.server.mediaTypes.describe(file.name, bytes.length, bytes);
  setFileHeaders(context, file.name, file.stats, type);
  return context.send(200, {}, bytes);
}

/** A middling file counts as workload until it has left, so slow clients cannot hold many. */
function mayHoldInMemory(context: Context, { stats }: Entry): boolean {
  if (stats.size <= 64 * KiB) return true;
  if (stats.size > 512 * KiB || context.store.workload.running >= 64) return false;
  context.store.workload.track(context.ended);
  return true;
}

/** The answer is about the file that was opened, even if its name has just gone to another. */
async function streamFile(context: Context, file: Entry, reader: FileReader): Promise<void> {
  const { headers } = context.request;
  const { mediaTypes } = context.server;
  const { stats } = reader;
  const { size } = stats;
  checkExpectedVersion(headers, stats);
  const sample = await mediaTypes.readSample(file.name, reader);
  const type = mediaTypes.describe(file.name, size, sample);
  setFileHeaders(context, file.name, stats, type);
  // The page reads a text by a range. Many texts have a media type that takes no charset.
  if (headers.range && 'file-server-page' in headers) {
    context.reply.header('file-server-encoding', await mediaTypes.readEncoding(reader));
  }

  // Downloads that went on in step would push each other's chunks out of the processor's cache.
  await yieldToEventLoop();
  const read = (start: number, end: number) =>
    reader.readChunks(context.store.workload.chunkSize, start, end);
  return sendRanges(context, { size, type, read }, findRange(headers, stats));
}

function setValidators(context: Context, stats: Stats): void {
  const { reply, server, account } = context;
  const isPrivate = server.accounts.users.length > 0 || account.shareLinkId;
  reply.header('accept-ranges', 'bytes');
  allowCaching(context, isPrivate ? 'private' : 'public');
  setLastModified(context, stats);
  reply.header('etag', etagOf(stats));
}

function setFileHeaders(context: Context, name: string, stats: Stats, type: string): void {
  const { reply, settings, target } = context;
  setValidators(context, stats);
  reply.header('content-type', type);
  if (target.token) reply.header('referrer-policy', 'no-referrer');

  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const hasOwnViewer = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (!hasOwnViewer && !settings.trustPages) reply.header('content-security-policy', SANDBOX);

  // At the top of a share link, the URL has no name that a client could save the file under.
  const needsName = context.query.has('download') || target.route === '/';
  if (needsName) reply.header('content-disposition', attachmentHeader(name));
}

/** What a page asks for, to learn whether a file that it shows has changed. */
export function sendFileVersion(context: Context, { stats }: Entry): Promise<void> {
  return context.send(200, TEXT, versionOfFile(stats.size, stats.mtime.getTime()));
}

/** The line that `sha256sum` would print for a file. */
export async function sendChecksum(context: Context, file: Entry): Promise<void> {
  const isAbandoned = () => context.isClientGone;
  const sha256 = await computeChecksum(file.realPath, context.store.workload, isAbandoned);

  // sha256sum escapes these characters, and marks the line with a backslash when it did.
  const name = file.name.replace(/[\\\n\r]/g, (char) => JSON.stringify(char).slice(1, -1));
  const mark = name === file.name ? '' : '\\';
  return context.send(200, TEXT, `${mark}${sha256}  ${name}\n`);
}
