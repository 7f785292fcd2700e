// Thumbnails and screen-size pictures.

import * as crypt from 'node:crypto';
import { isClientsCopyFresh } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { Refusal } from '../../http/refusal.ts';
import { failRequest } from '../../http/run-handler.ts';
import type { Entry } from '../../store/gate/place.ts';
import { isWebp, startsLikePicture } from './formats.ts';
import { NOT_A_PICTURE, type PictureResult, type PictureSize } from './messages.ts';

/** It returns at once, so a request that waits for the decoder takes no buffers from downloads. */
export function sendPicture(context: Context, file: Entry, size: PictureSize): void {
  const { request, reply, server } = context;
  const { ino, ctimeMs, mtimeMs, size: bytes } = file.stats;
  const identity = `${size} ${ino} ${bytes} ${mtimeMs} ${ctimeMs} ${file.realPath}`;
  const key = crypt.hash('sha256', identity).slice(0, 32);

  reply.header('cache-control', 'private, max-age=0');
  reply.header('etag', `"${key}"`);
  reply.header('last-modified', file.stats.mtime.toUTCString());
  const etags = request.headers['if-none-match'];
  const isFresh = etags
    ? etags.includes(`"${key}"`)
    : isClientsCopyFresh(request.headers, file.stats);
  if (isFresh) {
    reply.code(304).send();
    return;
  }

  const cached = server.pictures.cache.read(key);
  if (cached) answerWithPicture(context, cached);
  else if (!startsLikePicture(file)) throw new Refusal(415, NOT_A_PICTURE);
  else server.pictures.enqueue(key, { path: file.realPath, ino, ctimeMs, size }, context);
}

export function answerWithPicture(context: Context, result: PictureResult): void {
  if (typeof result === 'string') failRequest(context, new Refusal(415, result));
  else
    context.reply.header('content-type', isWebp(result) ? 'image/webp' : 'image/jpeg').send(result);
}
