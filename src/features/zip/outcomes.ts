// How a zip has ended, for the page that began its download.
//
// A browser tells a page nothing about a download. So the page adds `watch=ID` to the zip's URL,
// and then asks for that id.

import { LRUCache } from 'lru-cache';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { notFound } from '../../base/refusal.ts';
import type { Context } from '../../http/context.ts';
import { describeRefusal, toRefusal } from '../../http/errors.ts';

/** Some browsers start a download over by themselves, and then it has an `earlierError`. */
type ZipOutcome = {
  isRunning: boolean;
  error?: string;
  code?: string;
  earlierError?: string | undefined;
};

const zipOutcomes = new LRUCache<string, ZipOutcome>({ max: LIMITS.watchedZips });

/** Call it as a zip begins. What it gives is for `catch`: it notes the error, and throws it. */
export function watchZip(context: Context): (error: unknown) => never {
  const outcome: ZipOutcome = { isRunning: true };
  if (context.query.has('watch')) {
    const key = keyOfZipOutcome(context);
    outcome.earlierError = zipOutcomes.get(key)?.error;
    zipOutcomes.set(key, outcome);
    void context.ended.then(() => Object.assign(outcome, { isRunning: false }));
  }
  return (error) => {
    const refusal = toRefusal(error);
    Object.assign(outcome, describeRefusal(context, refusal));
    throw refusal;
  };
}

export function sendZipOutcome(context: Context): Promise<void> {
  context.logNotes?.note({ isPolling: true });
  const outcome = zipOutcomes.get(keyOfZipOutcome(context));
  if (!outcome) throw notFound('This server has sent no such zip');
  return context.sendJson(200, outcome);
}

/** An error names a file, so only the zip's own sender finds it. */
function keyOfZipOutcome({ account, query }: Context): string {
  return shortHash(JSON.stringify([account.name, account.shareLinkId, query.get('watch')]));
}
