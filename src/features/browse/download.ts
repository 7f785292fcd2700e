// Sending a file.

import * as fs from 'node:fs';
import type * as http from 'node:http';
import { KiB } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { isClientsCopyFresh } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { etagOf, listsEtag, listsEtagWeakly } from '../../http/etags.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { ChunkStream, waitForEndOfAnswer } from '../../http/streaming.ts';
import type { Entry } from '../../store/gate/place.ts';
import { openFile, readChunks, readStart, readWholeFile } from '../../store/reading/files.ts';

const SANDBOX = 'sandbox allow-scripts allow-forms allow-popups allow-modals allow-downloads';

export function sendFile(context: Context, file: Entry): void | Promise<void> {
  const { headers } = context.request;
  const isSimple = !headers.range && !headers['if-match'] && !headers['if-unmodified-since'];
  if (isSimple && isClientsCopyFresh(headers, file.stats)) {
    setValidators(context, file.stats);
    context.reply.code(304).send();
    return;
  }

  const bytes = isSimple && mayHoldInMemory(context, file) ? readWholeFile(file) : undefined;
  if (!bytes) return sendThroughStatic(context, file);
  setValidators(context, file.stats);
  const type = context.server.mediaTypes.describe(file.name, file.stats.size, () => bytes);
  setContentHeaders(context, file.name, type);
  context.reply.send(bytes);
}

/** A middling file counts as workload until it has left, so slow clients cannot hold many. */
function mayHoldInMemory(context: Context, { stats }: Entry): boolean {
  const { workload } = context.server.store;
  if (stats.size <= 64 * KiB) return true;
  if (stats.size > 512 * KiB || workload.running >= 64) return false;
  workload.track(waitForEndOfAnswer(context));
  return true;
}

/** The body is swapped for the file that passed the gate, read faster and watched for changes. */
async function sendThroughStatic(context: Context, file: Entry): Promise<void> {
  const { request, reply, server } = context;
  const opened = openFile(file);
  const { stats } = opened;
  let body: ChunkStream | undefined;

  context.swapPayload = (payload) => {
    if (reply.statusCode === 304) reply.removeHeader('content-type');
    if (!(payload instanceof fs.ReadStream)) return payload;
    payload.on('error', ignore).destroy();
    const start = Number(/\d+/.exec(String(reply.getHeader('content-range')))?.[0] ?? 0);
    const end = start + Number(reply.getHeader('content-length'));
    body = new ChunkStream(readChunks(opened, server.store.workload.chunkSize, start, end));
    return body;
  };
  try {
    setValidators(context, stats);
    const type = server.mediaTypes.describe(file.name, stats.size, (n) => readStart(opened, n));
    setContentHeaders(context, file.name, type);
    request.raw.headers = settleEtagConditions(request.headers, stats);

    // With the file itself as the root, no name meets the library's rules on dots and backslashes.
    reply.sendFile('', file.entryPath, {
      etag: false,
      cacheControl: false,
      contentType: false,
      // The answer must describe the open file, even if its name has just gone to another.
      onFile: (_path, seen) => void Object.assign(seen, { size: stats.size, mtime: stats.mtime }),
    });
    await waitForEndOfAnswer(context);
  } finally {
    context.swapPayload = undefined;
    await body?.release();
    fs.closeSync(opened.fd);
  }
}

/**
 * @fastify/static knows only its own weak ETags, so each condition on ours is settled for it here.
 * A suffix range longer than the file, which it would refuse, is shortened.
 */
function settleEtagConditions(sent: http.IncomingHttpHeaders, stats: fs.Stats) {
  const { 'if-range': ifRange, range, ...headers } = sent;
  if (listsEtag(sent['if-match'], stats)) headers['if-match'] = '*';
  if (sent['if-match']) delete headers['if-unmodified-since'];
  if (listsEtagWeakly(sent['if-none-match'], stats)) headers['if-none-match'] = '*';

  const isSameVersion = [undefined, etagOf(stats), stats.mtime.toUTCString()].includes(
    ifRange?.toString(),
  );
  if (!range || !isSameVersion) return headers;
  const shorten = (_match: string, lead: string, length: string) =>
    `${lead}-${Math.min(Number(length), stats.size)}`;
  return { ...headers, range: range.replace(/([=,] ?)-(\d+)/g, shorten) };
}

function setValidators({ reply, server, account }: Context, stats: fs.Stats): void {
  const isPrivate = server.accounts.users.length > 0 || account.linkId;
  reply.header('accept-ranges', 'bytes');
  reply.header('cache-control', isPrivate ? 'private, max-age=0' : 'public, max-age=0');
  reply.header('last-modified', stats.mtime.toUTCString());
  reply.header('etag', etagOf(stats));
}

function setContentHeaders(context: Context, name: string, type: string): void {
  const { reply, settings, target } = context;
  reply.header('content-type', type);
  if (target.token) reply.header('referrer-policy', 'no-referrer');

  // A sandbox would break the browser's own viewers, and these types run no script in our origin.
  const hasOwnViewer = /^(application\/pdf|audio\/|video\/)/.test(type);
  if (!hasOwnViewer && !settings.trustPages) reply.header('content-security-policy', SANDBOX);
  if (target.search && context.query.has('download')) {
    reply.header('content-disposition', attachmentHeader(name));
  }
}
