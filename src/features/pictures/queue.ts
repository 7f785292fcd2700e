// The pictures that are waiting to be made.

import { LIMITS } from '../../base/limits.ts';
import type { Context } from '../../http/context.ts';
import { Refusal } from '../../http/refusal.ts';
import { failRequest } from '../../http/run-handler.ts';
import { PictureCache } from './cache.ts';
import { Decoder } from './decoder.ts';
import type { DecoderJob } from './messages.ts';
import { answerWithPicture } from './pictures.ts';

declare module 'fastify' {
  interface FastifyInstance {
    pictures: Pictures;
  }
}

type WaitingPicture = { job: DecoderJob; waiters: Context[] };

/** The pictures that requests are waiting for. They are made one at a time. */
export class Pictures {
  readonly cache: PictureCache;
  readonly decoder = new Decoder();
  private readonly waiting = new Map<string, WaitingPicture>();
  private isWorking = false;

  constructor(root: string) {
    this.cache = new PictureCache(root);
  }

  /** Answers the request once the picture is made. Requests for the same one share the work. */
  enqueue(key: string, job: DecoderJob, context: Context): void {
    if (this.waiting.size >= LIMITS.waitingPictures && !this.waiting.has(key)) {
      throw new Refusal(503, 'Too many pictures are waiting; try again');
    }
    const picture = this.waiting.get(key) ?? { job, waiters: [] };
    picture.waiters.push(context);
    this.waiting.set(key, picture);
    if (!this.isWorking) void this.workOff();
  }

  private async workOff(): Promise<void> {
    this.isWorking = true;
    for (let next = this.takeNext(); next; next = this.takeNext()) {
      const [key, { job, waiters }] = next;
      try {
        const { result, isLasting } = await this.decoder.decode(job);
        this.cache.write(key, result, { isLasting });
        for (const waiter of waiters) answerWithPicture(waiter, result);
      } catch (error) {
        for (const waiter of waiters) failRequest(waiter, error);
      }
      this.waiting.delete(key);
    }
    this.isWorking = false;
  }

  /** Drops what nobody waits for. A screen-size one is first, since somebody is looking at it. */
  private takeNext(): [string, WaitingPicture] | undefined {
    for (const [key, { waiters }] of this.waiting) {
      if (waiters.every((waiter) => waiter.isClientGone)) this.waiting.delete(key);
    }
    const entries = [...this.waiting];
    return entries.find(([, { job }]) => job.size === 'screen') ?? entries[0];
  }
}
