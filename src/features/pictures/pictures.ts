// Thumbnails and screen-size pictures.

import { shortHash } from '../../base/ids.ts';
import { Refusal } from '../../base/refusal.ts';
import { isClientsCopyFresh, setLastModified } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { failRequest } from '../../http/run-handler.ts';
import type { Entry } from '../../store/gate/place.ts';
import { isWebp, startsLikePicture } from './formats.ts';
import { NOT_A_PICTURE, type PictureResult, type PictureSize } from './messages.ts';

/** It does not wait for the decoder, so a request that does takes no buffers from downloads. */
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

  server.pictures
    .queueFor(file.realPath)
    .make(key, { path: file.realPath, ino, ctimeMs, size }, () => context.isClientGone)
    .then((result) => answerWithPicture(context, result))
    .catch((error) => failRequest(context, error));
  context.isAnswered = true; // It will be, whatever becomes of the picture.
}

function answerWithPicture(context: Context, result: PictureResult): void {
  if (typeof result === 'string') throw new Refusal('cannot-convert', result);
  context.send(200, { 'content-type': isWebp(result) ? 'image/webp' : 'image/jpeg' }, result);
}
