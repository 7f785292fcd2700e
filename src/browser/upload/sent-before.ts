// Offering to skip the files that this browser has sent to a drop box before.

import { byId } from '../dom.ts';
import { listSome } from '../messages.ts';
import { waitForYes } from '../questions.ts';
import { type Job, likenessOf } from './job.ts';
import { listSentFiles } from './sent-files.ts';

export class SentBefore {
  /** The files that the dialog is asking about, and whether it was told to skip them. */
  private question: { labels: string[]; answer: Promise<boolean> } | undefined;

  /** Those that have the path, size and time of a file that was sent. Their bytes may differ. */
  findLookalikes(jobs: Job[]): Job[] {
    const sent = new Set(listSentFiles().map(({ likeness }) => likeness));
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
}
