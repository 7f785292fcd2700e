// Choosing the files that the server is asked about before they are sent.

import type { Job } from './job.ts';

/** A file's first look at its size takes a while, so the first uploads wait for only so many. */
const OFFER_FILES = 200;

/** The server goes by size and time, and must not take a file for one that was picked with it. */
export class OfferChooser {
  /** The folder, size and time of each file that may have been stored since the queue was idle. */
  private readonly likenesses = new Set<string>();

  /** Those to ask about next, unless enough are ready. A look-alike is left to its bytes. */
  choose(waiting: Job[]): Job[] {
    const unasked = waiting.filter((job) => !job.wasOffered);
    if (waiting.length - unasked.length >= OFFER_FILES) return [];

    const next = unasked.slice(0, OFFER_FILES);
    for (const job of next) job.wasOffered = this.likenesses.has(likenessOf(job));
    for (const job of next) this.likenesses.add(likenessOf(job));
    return next.filter((job) => !job.wasOffered);
  }

  forget(): void {
    this.likenesses.clear();
  }
}

function likenessOf({ folder, file }: Job): string {
  return `${folder} ${file.size} ${file.lastModified}`;
}
