// Giving a repeated change the answer that its first request got.
//
// A browser sends a request again by itself if the connection breaks, and the page does so after a
// lost answer. From the disk alone, neither could tell its own change from somebody else's.

import { LRUCache } from 'lru-cache';
import { shortHash } from '../base/ids.ts';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { ignore } from '../common/attempt.ts';
import type { Answer, Context, Handler } from './context.ts';

/** It resolves to nothing if the change was refused, so that a repeat is judged anew. */
type KeptAnswer = Promise<Answer | undefined>;

declare module 'fastify' {
  interface FastifyInstance {
    repeats: Repeats;
  }
}

export class Repeats {
  private readonly answers = new LRUCache<string, KeptAnswer>({ max: LIMITS.keptAnswers });

  /**
   * Runs the handler, unless a request with the same `File-Server-Change` has succeeded or still
   * may. With `File-Server-Recall` it never runs it.
   */
  run(context: Context, handler: Handler): unknown {
    const { method, headers, originalUrl } = context.request;
    const id = headers['file-server-change'];
    if (!id || method === 'GET' || method === 'HEAD') return handler(context);
    const { name, shareLinkId } = context.account;
    const key = shortHash(JSON.stringify([id, name, shareLinkId, method, originalUrl]));
    return this.runOnce(key, context, handler);
  }

  private async runOnce(key: string, context: Context, handler: Handler): Promise<unknown> {
    const kept = this.answers.get(key);
    const earlier = kept && (await kept);
    if (earlier) return context.send(earlier.status, earlier.headers, earlier.body);
    if ('file-server-recall' in context.request.headers) {
      throw new Refusal('no-such-change', 'This server knows of no such change');
    }

    const work = Promise.resolve(handler(context));
    const keep = ({ answer }: Context) =>
      (answer?.body?.length ?? 0) <= LIMITS.keptAnswerBytes ? answer : undefined;
    this.answers.set(
      key,
      work.then(() => keep(context), ignore),
    );
    return work;
  }
}
