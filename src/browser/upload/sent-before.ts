// What this browser has sent to drop boxes. The server cannot tell such a sender what is there.

import { attempt } from '../../common/attempt.ts';
import { byId } from '../dom.ts';
import { MAX_SENT_AGE_MS, MAX_SENT_FILES } from '../limits.ts';
import { listSome } from '../messages.ts';
import { waitForYes } from '../questions.ts';
import { type Job, likenessOf } from './job.ts';

type Sent = [likeness: string, time: number];

export class SentBefore {
  private readonly storageName = `sent ${document.body.dataset.base} ${document.body.dataset.user}`;
  private readonly unstored: Sent[] = [];
  /** The files that the dialog is asking about, and whether it was told to skip them. */
  private question: { labels: string[]; answer: Promise<boolean> } | undefined;

  /** The files of one batch are stored together. */
  remember(job: Job): void {
    this.unstored.push([likenessOf(job), Date.now()]);
    if (this.unstored.length > 1) return;
    queueMicrotask(() => {
      const sent = [...this.read(), ...this.unstored.splice(0)].slice(-MAX_SENT_FILES);
      attempt(() => localStorage.setItem(this.storageName, JSON.stringify(sent)));
    });
  }

  /** Those that have the path, size and time of a file that was sent. Their bytes may differ. */
  findLookalikes(jobs: Job[]): Job[] {
    const sent = new Map(this.read());
    return sent.size ? jobs.filter((job) => sent.has(likenessOf(job))) : [];
  }

  /** Files that are picked while the dialog is open join its question. */
  askToSkip(jobs: Job[]): Promise<boolean> {
    this.question ??= {
      labels: [],
      answer: waitForYes(byId('sent-before')).finally(() => {
        this.question = undefined;
      }),
    };
    this.question.labels.push(...jobs.map(({ label }) => label));
    listSome(byId('sent-before-files'), this.question.labels);
    return this.question.answer;
  }

  private read(): Sent[] {
    const isRecent = ([, time]: Sent) => Date.now() - time < MAX_SENT_AGE_MS;
    const parse = () => JSON.parse(localStorage.getItem(this.storageName) ?? '').filter(isRecent);
    return attempt(parse) ?? [];
  }
}
