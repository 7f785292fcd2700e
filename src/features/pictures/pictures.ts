// Thumbnails and screen-size pictures: sending one, and the queue of those that are to be made.

import type {} from '@fastify/static';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { cutOff, Refusal, serverBusy } from '../../base/refusal.ts';
import { allowCaching, isClientsCopyFresh, setLastModified } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { type Device, mounts } from '../../store/disk/mounts.ts';
import type { Entry } from '../../store/gate/place.ts';
import { type CachedFile, PictureCache } from './cache.ts';
import {
  Decoder,
  type DecoderJob,
  NOT_A_PICTURE,
  type PictureResult,
  type PictureSize,
} from './decoder.ts';
import { isWebp, startsLikePicture } from './formats.ts';

export async function sendPicture(context: Context, file: Entry, size: PictureSize): Promise<void> {
  const { request, reply, server } = context;
  const { ino, ctimeMs, mtimeMs, size: bytes } = file.stats;
  const key = shortHash(`${size} ${ino} ${bytes} ${mtimeMs} ${ctimeMs} ${file.realPath}`);

  allowCaching(context, 'picture');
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
  const { request, reply, ended } = context;
  for (const name of ['if-match', 'if-none-match', 'if-unmodified-since']) {
    delete request.headers[name];
  }

  // Fastify would leave the file open if a pipelined answer's client goes.
  reply.raw.once('pipe', (file) => ended.then(() => file.destroy()));
  reply.type(typeOf(result.start)).sendFile(result.name, result.folder);
  return ended;
}

function typeOf(start: Buffer): string {
  return isWebp(start) ? 'image/webp' : 'image/jpeg';
}

declare module 'fastify' {
  interface FastifyInstance {
    pictures: Pictures;
  }
}

type Waiter = { isGone(): boolean; done(result: PictureResult): void; fail(error: unknown): void };
type WaitingPicture = { job: DecoderJob; waiters: Waiter[] };

/** Makes and keeps the pictures. Each slow disk has a queue of its own, and holds up no other. */
export class Pictures {
  readonly cache: PictureCache;
  private readonly queues = new Map<Device | 'fast', PictureQueue>();

  constructor(root: string) {
    this.cache = new PictureCache(root);
  }

  /** False for a while after sharp has failed to load. */
  get isAvailable(): boolean {
    return [...this.queues.values()].every(({ decoder }) => decoder.isAvailable);
  }

  queueFor(path: string): PictureQueue {
    const { isFast, disk: device } = mounts.of(path);
    const key = isFast ? 'fast' : device;
    const queue = this.queues.get(key) ?? new PictureQueue(this.cache);
    this.queues.set(key, queue);
    return queue;
  }
}

/** The pictures that requests are waiting for. They are made one at a time. */
class PictureQueue {
  readonly decoder = new Decoder();
  private readonly cache: PictureCache;
  private readonly waiting = new Map<string, WaitingPicture>();
  private isWorking = false;

  constructor(cache: PictureCache) {
    this.cache = cache;
  }

  /** Those who ask for one picture share the work. If all are gone, it is dropped. */
  make(key: string, job: DecoderJob, isGone: () => boolean): Promise<PictureResult> {
    if (this.waiting.size >= LIMITS.waitingPictures && !this.waiting.has(key)) {
      throw serverBusy('Too many pictures are waiting; try again');
    }
    const picture = this.waiting.get(key) ?? { job, waiters: [] };
    this.waiting.set(key, picture);
    return new Promise((done, fail) => {
      picture.waiters.push({ isGone, done, fail });
      if (!this.isWorking) void this.drainQueue();
    });
  }

  private async drainQueue(): Promise<void> {
    this.isWorking = true;
    for (let next = this.takeNext(); next; next = this.takeNext()) {
      const [key, { job, waiters }] = next;
      try {
        const { result, isLasting } = await this.decoder.decode(key, job);
        this.cache.write(key, result, { isLasting });
        for (const waiter of waiters) waiter.done(result);
      } catch (error) {
        for (const waiter of waiters) waiter.fail(error);
      }
      this.waiting.delete(key);
    }
    this.isWorking = false;
  }

  /** Drops what nobody waits for. A screen-size one is first, since somebody is looking at it. */
  private takeNext(): [string, WaitingPicture] | undefined {
    for (const [key, { waiters }] of this.waiting) {
      if (!waiters.every((waiter) => waiter.isGone())) continue;
      this.waiting.delete(key);
      for (const waiter of waiters) waiter.fail(cutOff());
    }
    const entries = [...this.waiting];
    return entries.find(([, { job }]) => job.size === 'screen') ?? entries[0];
  }
}
