// Sending a file.

import * as fs from 'node:fs';
import { KiB } from '../../base/limits.ts';
import { checkExpectedVersion, findRange, isClientsCopyFresh } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { etagOf } from '../../http/etags.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { waitForEndOfAnswer } from '../../http/streaming.ts';
import type { Entry } from '../../store/gate/place.ts';
import { openFile, readChunks, readStart, readWholeFile } from '../../store/reading/files.ts';
import type { SampleReader } from './media-types.ts';
import { sendRange } from './ranges.ts';

const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';

/** A 304 and a whole small file are answered at once, without the thread pool. */
export function sendFile(context: Context, file: Entry): void | Promise<void> {
  const { headers } = context.request;
  checkExpectedVersion(headers, file.stats);
  if (isClientsCopyFresh(headers, file.stats)) {
    setValidators(context, file.stats);
    return context.send(304);
  }

  const bytes = !headers.range && mayHoldInMemory(context, file) ? readWholeFile(file) : undefined;
  if (!bytes) return streamFile(context, file);
  setFileHeaders(context, file.name, file.stats, () => bytes);
  context.send(200, {}, bytes);
}

/** A middling file counts as workload until it has left, so slow clients cannot hold many. */
function mayHoldInMemory({ store, reply }: Context, { stats }: Entry): boolean {
  if (stats.size <= 64 * KiB) return true;
  if (stats.size > 512 * KiB || store.workload.running >= 64) return false;
  store.workload.track(waitForEndOfAnswer(reply));
  return true;
}

/** The answer is about the file that was opened, even if its name has just gone to another. */
async function streamFile(context: Context, file: Entry): Promise<void> {
  const { headers } = context.request;
  const opened = openFile(file);
  const { stats } = opened;
  const read = (start: number, end: number) =>
    readChunks(opened, context.store.workload.chunkSize, start, end);
  try {
    checkExpectedVersion(headers, stats);
    setFileHeaders(context, file.name, stats, (maxBytes) => readStart(opened, maxBytes));

    const range = findRange(headers, stats);
    if (range) await sendRange(context, { path: file.entryPath, size: stats.size, range, read });
    else await context.sendChunks(200, { 'content-length': stats.size }, read(0, stats.size));
  } finally {
    fs.closeSync(opened.fd);
  }
}

function setValidators({ reply, server, account }: Context, stats: fs.Stats): void {
  const isPrivate = server.accounts.users.length > 0 || account.linkId;
  reply.header('accept-ranges', 'bytes');
  reply.header('cache-control', isPrivate ? 'private, max-age=0' : 'public, max-age=0');
  reply.header('last-modified', stats.mtime.toUTCString());
  reply.header('etag', etagOf(stats));
}

function setFileHeaders(context: Context, name: string, stats: fs.Stats, read: SampleReader): void {
  const { reply, server, settings, target } = context;
  const type = server.mediaTypes.describe(name, stats.size, read);
  setValidators(context, stats);
  reply.header('content-type', type);
  if (target.token) reply.header('referrer-policy', 'no-referrer');

  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const hasOwnViewer = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (!hasOwnViewer && !settings.trustPages) reply.header('content-security-policy', SANDBOX);
  if (context.query.has('download')) reply.header('content-disposition', attachmentHeader(name));
}
