// Carrying out a change, with its progress, its result and its Undo in the toast.

import { ignore } from '../../common/attempt.ts';
import { warnBeforeUnload } from '../dom.ts';
import { showProgressToast, showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import type { Progress } from './bulk.ts';

export type Change<R = Report> = (progress: Progress) => Promise<R>;

export type Report = {
  /** What was done, as a sentence. It is empty if nothing was. */
  done: string;
  problems: string[];
  /** The toast's button. */
  offer?: { label: string; change: Change } | undefined;
};

export class ChangeRunner {
  private readonly loader: PageLoader;
  /** The URLs of the entries that a change is working on, or waiting to. */
  private readonly busyUrls = new Set<string>();
  /** There is one toast, so the changes that use it run one at a time. */
  private lastQueued: Promise<unknown> = Promise.resolve();
  private running = 0;

  constructor(loader: PageLoader) {
    this.loader = loader;
    warnBeforeUnload(() => this.running > 0);
  }

  /** Leaves out entries that are being changed already, so that a second tap costs no Undo. */
  async runOn<T extends { url: string }, R extends Report>(
    entries: T[],
    change: (entries: T[], progress: Progress) => Promise<R>,
  ): Promise<R | undefined> {
    const free = entries.filter(({ url }) => !this.busyUrls.has(url));
    if (!free.length) return;
    for (const { url } of free) this.busyUrls.add(url);
    try {
      return await this.runInToast((progress) => change(free, progress));
    } finally {
      for (const { url } of free) this.busyUrls.delete(url);
    }
  }

  /** For a caller that shows the progress by itself. The listing is fresh when this resolves. */
  async carryOut<R>(change: Change<R>, progress: Progress): Promise<R> {
    this.running++;
    const report = await change(progress).finally(() => this.running--);
    await this.loader.refresh();
    return report;
  }

  showReport({ done, problems, offer }: Report): void {
    const text = [done, ...problems].filter(Boolean).join('\n');
    const act = offer && (() => void this.runInToast(offer.change));
    showToast(text || 'Nothing was changed', act, offer?.label);
  }

  private runInToast<R extends Report>(change: Change<R>): Promise<R> {
    const stopper = new AbortController();
    const show = (text: string) => showProgressToast(text, () => stopper.abort());
    const queued = this.lastQueued.then(async () => {
      const report = await this.carryOut(change, { signal: stopper.signal, show });
      this.showReport(report);
      return report;
    });
    this.lastQueued = queued.catch(ignore);
    return queued;
  }
}

export function nothingDone(...problems: string[]): Report {
  return { done: '', problems };
}

/** Nothing if there are no entries to do it with. */
export function offerFor<T>(
  label: string,
  entries: T[],
  change: (entries: T[], progress: Progress) => Promise<Report>,
): Report['offer'] {
  return entries.length ? { label, change: (progress) => change(entries, progress) } : undefined;
}
