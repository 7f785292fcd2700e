// The pictures that are waiting to be made.

import { LIMITS } from '../../base/limits.ts';
import { cutOff, Refusal } from '../../base/refusal.ts';
import { type Device, mounts } from '../../store/disk/mounts.ts';
import { PictureCache } from './cache.ts';
import { Decoder } from './decoder.ts';
import type { DecoderJob, PictureResult } from './messages.ts';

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

  /** False once sharp has failed to load. */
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
      throw new Refusal('server-busy', 'Too many pictures are waiting; try again');
    }
    const picture = this.waiting.get(key) ?? { job, waiters: [] };
    this.waiting.set(key, picture);
    return new Promise((done, fail) => {
      picture.waiters.push({ isGone, done, fail });
      if (!this.isWorking) void this.workOff();
    });
  }

  private async workOff(): Promise<void> {
    this.isWorking = true;
    for (let next = this.takeNext(); next; next = this.takeNext()) {
      const [key, { job, waiters }] = next;
      try {
        const { result, isLasting } = await this.decoder.decode(job);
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
