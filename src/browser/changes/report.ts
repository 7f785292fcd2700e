// A change, and what it says when it is over.

import type { Progress } from './step.ts';

/** It may also throw a `FailedRequest`, if it has changed nothing. */
export type Change = (progress: Progress) => Promise<Report>;

/** One that is empty, as after a no to a question, is not shown. */
export type Report = {
  /** What was done, as a sentence. It is empty if nothing was. */
  done: string;
  problems: string[];
  offer?: Offer | undefined;
};

/** The toast's button. */
export type Offer = { label: string; change: Change };

export function nothingDone(...problems: string[]): Report {
  return { done: '', problems };
}

/** Nothing if there are no entries to do it with. */
export function offerFor<T>(
  label: string,
  entries: T[],
  change: (entries: T[], progress: Progress) => Promise<Report>,
): Offer | undefined {
  return entries.length ? { label, change: (progress) => change(entries, progress) } : undefined;
}
