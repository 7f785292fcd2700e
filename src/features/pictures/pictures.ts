// Thumbnails and screen-size pictures.

import type {} from '@fastify/static';
import { shortHash } from '../../base/ids.ts';
import { Refusal } from '../../base/refusal.ts';
import { isClientsCopyFresh, setLastModified } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { waitForEndOfAnswer } from '../../http/streaming.ts';
import type { Entry } from '../../store/gate/place.ts';
import type { CachedFile } from './cache.ts';
import { isWebp, startsLikePicture } from './formats.ts';
import { NOT_A_PICTURE, type PictureResult, type PictureSize } from './messages.ts';

export async function sendPicture(context: Context, file: Entry, size: PictureSize): Promise<void> {
  const { request, reply, server } = context;
  const { ino, ctimeMs, mtimeMs, size: bytes } = file.stats;
  const key = shortHash(`${size} ${ino} ${bytes} ${mtimeMs} ${ctimeMs} ${file.realPath}`);

  reply.header('cache-control', 'private, max-age=0');
  reply.header('etag', `"${key}"`);
  setLastModified(context, file.stats);
  const etags = request.headers['if-none-match'];
  const isFresh = etags
    ? etags.includes(`"${key}"`)
    : isClientsCopyFresh(request.headers, file.stats);
  if (isFresh) return context.send(304);

  const cached = await server.pictures.cache.read(key);
  if (cached) return answerWithPicture(context, cached);
  if (!(await startsLikePicture(file))) throw new Refusal('cannot-convert', NOT_A_PICTURE);

  const job = { path: file.realPath, ino, ctimeMs, size };
  const making = server.pictures.queueFor(file.realPath).make(key, job, () => context.isClientGone);
  return answerWithPicture(context, await context.store.workload.waitUncounted(making));
}

function answerWithPicture(context: Context, result: PictureResult | CachedFile): Promise<void> {
  if (typeof result === 'string') throw new Refusal('cannot-convert', result);
  if (Buffer.isBuffer(result)) return context.send(200, { 'content-type': typeOf(result) }, result);

  // The conditions have been judged, and the library would do it again by an ETag of its own.
  const { request, reply } = context;
  delete request.headers['if-match'];
  delete request.headers['if-unmodified-since'];
  reply.type(typeOf(result.start)).sendFile(result.name, result.folder);
  return waitForEndOfAnswer(reply);
}

function typeOf(start: Buffer): string {
  return isWebp(start) ? 'image/webp' : 'image/jpeg';
}
