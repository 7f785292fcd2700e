// The child process that renders Markdown, and the server's side of it.
//
// A text of a few kilobytes can keep the parser busy for seconds. So it runs in a child, which is
// this same program started with `MARKDOWN_FLAG`, and which is killed when it is late.

import * as crypt from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { Mutex } from '../../base/concurrency.ts';
import { KiB, LIMITS } from '../../base/limits.ts';
import { OwnChild } from '../../base/own-child.ts';
import { Refusal } from '../../base/refusal.ts';
import { attempt } from '../../common/attempt.ts';
import { MediaTypes } from '../browse/media-types.ts';
import { loadMarkdownToHtml, type MarkdownFolder } from './to-html.ts';

export const MARKDOWN_FLAG = '--internal-markdown-renderer';

/** `folder` is left out if the sender may read nothing beside the file. */
type MarkdownJob = { bytes: Buffer; folder: MarkdownFolder | undefined };
/** `failed` means late or killed, which may be different on a calmer day. */
type MarkdownResult = { kind: 'made'; html: string } | { kind: 'refused' | 'failed' };
type MarkdownMessage = MarkdownResult | { kind: 'begun' };

/** The child's side. It ends with the server, since only their channel keeps it alive. */
export function runMarkdownChild(): void {
  const loading = Promise.all([loadMarkdownToHtml(), MediaTypes.load()]);
  const tell = (message: MarkdownMessage) => process.send?.(message);
  process.on('message', async ({ bytes, folder }: MarkdownJob) => {
    const [toHtml, mediaTypes] = await loading;
    tell({ kind: 'begun' });
    const html = attempt(() => toHtml(mediaTypes.decode(bytes), folder));
    tell(html === undefined ? { kind: 'refused' } : { kind: 'made', html });
  });
}

/** The server's side. It starts the child on demand, and ends it when it is idle or late. */
class MarkdownChild {
  private readonly own = new OwnChild(MARKDOWN_FLAG, {
    execArgv: [`--max-old-space-size=${LIMITS.markdownHeapMegabytes}`],
  });

  /** One job at a time. */
  render(job: MarkdownJob): Promise<MarkdownResult> {
    const child = this.own.startIfNeeded();
    return new Promise((done) => {
      const fail = () => finish({ kind: 'failed' });
      const onMessage = (message: MarkdownMessage) => {
        if (message.kind === 'begun') this.own.setTimer(LIMITS.markdownMs, fail);
        else finish(message);
      };
      const finish = (result: MarkdownResult) => {
        child.off('message', onMessage).off('exit', fail).off('error', fail);
        if (result.kind === 'failed') this.own.stop();
        else this.own.setTimer(LIMITS.decoderIdleMs, () => this.own.stop());
        done(result);
      };
      child.on('message', onMessage).on('exit', fail).on('error', fail);
      this.own.setTimer(LIMITS.diskWaitMs, fail); // The child's own start is not the text's fault.
      child.send?.(job);
    });
  }
}

/** Renders each text once, however often and by however many it is asked for. */
export class MarkdownQueue {
  private readonly child = new MarkdownChild();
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
      const headers = { 'retry-after': 5 };
      throw new Refusal('server-busy', 'Too many texts are waiting to be formatted', { headers });
    }

    const rendering = this.mutex.run(() => this.child.render(job));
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
