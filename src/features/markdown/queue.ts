// Markdown that waits to be rendered, and what has been.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { KiB, LIMITS } from '../../base/limits.ts';
import { Mutex } from '../../base/mutex.ts';
import { Refusal } from '../../base/refusal.ts';
import { MarkdownChild, type MarkdownJob, type MarkdownResult } from './child.ts';

/** Renders each text once, however often and by however many it is asked for. */
export class MarkdownQueue {
  private readonly child = new MarkdownChild();
  private readonly turns = new Mutex();
  private readonly waiting = new Map<string, Promise<MarkdownResult>>();
  private readonly results = new LRUCache<string, MarkdownResult>({
    maxSize: LIMITS.markdownCacheBytes,
    sizeCalculation: (result) => KiB + (result.kind === 'made' ? 2 * result.html.length : 0),
  });

  async render(job: MarkdownJob): Promise<MarkdownResult> {
    // By the bytes, since some disks give two quick saves the same time.
    const key = `${crypt.hash('sha256', job.bytes)} ${JSON.stringify(job.folder)}`;
    const known = this.results.get(key) ?? this.waiting.get(key);
    if (known) return known;
    if (this.waiting.size >= LIMITS.waitingMarkdown) {
      const headers = { 'retry-after': 5 };
      throw new Refusal('server-busy', 'Too many texts are waiting to be formatted', { headers });
    }

    const rendering = this.turns.run(() => this.child.render(job));
    this.waiting.set(key, rendering);
    try {
      const result = await rendering;
      this.results.set(key, result, { ttl: result.kind === 'failed' ? LIMITS.markdownRetryMs : 0 });
      return result;
    } finally {
      this.waiting.delete(key);
    }
  }
}
