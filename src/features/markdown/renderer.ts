// The child process that renders Markdown, and the server's side of it.
//
// A text of a few kilobytes can keep the parser busy for seconds. So it runs in a child, which is
// this same program started with `MARKDOWN_FLAG`, and which is killed when it is late.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Mutex } from '../../base/concurrency.ts';
import { KiB, LIMITS } from '../../base/limits.ts';
import { JOB_BEGUN, OwnChild } from '../../base/own-child.ts';
import { serverBusy } from '../../base/refusal.ts';
import { attempt } from '../../common/attempt.ts';
import { MediaTypes } from '../browse/media-types.ts';
import { loadMarkdownToHtml, type MarkdownFolder } from './to-html.ts';

export const MARKDOWN_FLAG = '--internal-markdown-renderer';

/** `folder` is left out if the sender may read nothing beside the file. */
type MarkdownJob = { bytes: Buffer; folder: MarkdownFolder | undefined };
type MarkdownResult = { kind: 'made'; html: string } | { kind: 'refused' | 'late' | 'died' };

/** The child's side. It ends with the server, since only their channel keeps it alive. */
export function runMarkdownChild(): void {
  const loading = Promise.all([loadMarkdownToHtml(), MediaTypes.load()]);
  const tell = (message: MarkdownResult | typeof JOB_BEGUN) => process.send?.(message);
  process.on('message', async ({ bytes, folder }: MarkdownJob) => {
    const [toHtml, mediaTypes] = await loading;
    tell(JOB_BEGUN);
    const html = attempt(() => toHtml(mediaTypes.decode(bytes), folder));
    tell(html === undefined ? { kind: 'refused' } : { kind: 'made', html });
  });
}

/** Renders each text once, however often and by however many it is asked for. */
export class MarkdownQueue {
  private readonly child = new OwnChild<MarkdownJob, MarkdownResult>(MARKDOWN_FLAG, {
    execArgv: [`--max-old-space-size=${LIMITS.markdownHeapMegabytes}`],
  });
  private readonly mutex = new Mutex();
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
      throw serverBusy('Too many texts are waiting to be formatted');
    }

    const rendering = this.mutex.run(() => this.renderNow(key, job));
    this.waiting.set(key, rendering);
    return rendering.finally(() => this.waiting.delete(key));
  }

  private async renderNow(key: string, job: MarkdownJob): Promise<MarkdownResult> {
    const result = await this.child.run(key, job, LIMITS.markdownMs);
    if (result.kind === 'unready' || result.kind === 'silent') throw serverBusy();
    const isLasting = result.kind === 'made' || result.kind === 'refused';
    this.results.set(key, result, { ttl: isLasting ? 0 : LIMITS.markdownRetryMs });
    return result;
  }
}
