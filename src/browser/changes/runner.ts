// The one way that the page runs a change: for the listing, the trash, links and the viewer.
//
// A change gets the entries that the user saw, and runs once however often it is asked for. Its
// progress and its report show in the toast, or in the dialog that it came from.

import { ignore } from '../../common/attempt.ts';
import { warnBeforeUnload } from '../dom.ts';
import { hideProgressToast, showProgressToast, showToast } from '../messages.ts';
import type { PageLoader } from '../navigation.ts';
import { FailedRequest } from '../requests.ts';
import { expectRepeat } from '../taps.ts';
import { type Change, nothingDone, type Offer, type Report } from './report.ts';
import type { Progress } from './step.ts';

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
  async runOn<T extends { url: string }>(
    entries: T[],
    change: (entries: T[], progress: Progress) => Promise<Report>,
  ): Promise<void> {
    const free = entries.filter(({ url }) => !this.busyUrls.has(url));
    if (!free.length) return;
    for (const { url } of free) this.busyUrls.add(url);
    try {
      await this.runInToast((progress) => change(free, progress));
    } finally {
      for (const { url } of free) this.busyUrls.delete(url);
    }
  }

  /**
   * The dialog has a `.progress` and an `.error`, and closing it stops the change. If nothing could
   * be done, it shows why and stays for another try. Otherwise the caller gets the report to show.
   */
  async runInDialog(dialog: HTMLDialogElement, change: Change): Promise<Report | undefined> {
    if (dialog.classList.contains('busy')) return;
    const stopper = new AbortController();
    const { signal } = stopper;
    for (const type of ['cancel', 'close']) {
      dialog.addEventListener(type, () => stopper.abort(), { signal });
    }
    signal.addEventListener('abort', () => setBusy(dialog, false));
    setBusy(dialog, true);
    const show = (text: string) => signal.aborted || setLine(dialog, '.progress', text);
    const report = await this.carryOut(change, { signal, show });

    const wasClosed = signal.aborted;
    stopper.abort();
    if (wasClosed) this.showReport(report);
    else if (report.done) return report;
    else
      setLine(dialog, '.error', report.problems.join('\n'))?.scrollIntoView({ block: 'nearest' });
  }

  showReport({ done, problems, offer }: Report): void {
    const text = [done, ...problems].filter(Boolean).join('\n');
    const act = offer && (() => void this.runInToast(takeOffer(done, offer)));
    if (text) showToast(text, act, offer?.label);
    else hideProgressToast();
  }

  private runInToast(change: Change): Promise<void> {
    const stopper = new AbortController();
    const show = (text: string) => showProgressToast(text, () => stopper.abort());
    const queued = this.lastQueued.then(async () => {
      this.showReport(await this.carryOut(change, { signal: stopper.signal, show }));
    });
    this.lastQueued = queued.catch(ignore);
    return queued;
  }

  /** The listing is fresh when this resolves. */
  private async carryOut(change: Change, progress: Progress): Promise<Report> {
    this.running++;
    const report = await change(progress)
      .catch(reportFailure)
      .finally(() => this.running--);
    await this.loader.refresh();
    if (report.done) expectRepeat();
    return report;
  }
}

/** An Undo that has changed nothing, as in an outage or after a no, stays on offer. */
function takeOffer(done: string, offer: Offer): Change {
  return async (progress) => {
    const report = await offer.change(progress).catch(reportFailure);
    return report.done || report.offer ? report : { done, problems: report.problems, offer };
  };
}

function reportFailure(error: unknown): Report {
  if (!(error instanceof FailedRequest)) throw error;
  const doubt = error.code === 'unknown' ? ', so it may have been done' : '';
  return nothingDone(error.message + doubt);
}

/** Nothing is disabled, since that would take the focus away. */
function setBusy(dialog: HTMLDialogElement, isBusy: boolean): void {
  dialog.classList.toggle('busy', isBusy);
  const fields = 'form :is(textarea, [type=text])';
  for (const field of dialog.querySelectorAll<HTMLInputElement>(fields)) field.readOnly = isBusy;
  setLine(dialog, '.progress', '');
  setLine(dialog, '.error', '');
}

function setLine(dialog: HTMLDialogElement, selector: string, text: string): Element | null {
  const line = dialog.querySelector(selector);
  if (line) line.textContent = text;
  return line;
}
