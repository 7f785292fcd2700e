// One request that changes something, seen through to a known end.
//
// An answer can be lost although the server has acted. So before anything is reported or sent
// again, the page waits for the server and asks for that answer. A server that has started anew no
// longer has it, and then the page looks at what the folder holds.

import { pause } from '../dom.ts';
import { FailedRequest, fetchFresh, makeRandomId, unlessCode } from '../requests.ts';

/** Where some work says how far it is, and learns that the user has stopped it. */
export type Progress = { signal: AbortSignal; show(text: string): void };

/** Both functions throw a `FailedRequest`. */
export type Step<Result> = {
  /** It makes the change through `request`, so that the server knows a repeat for one. */
  send(request: typeof fetchFresh): Promise<Result>;
  /** The result if the change has been made since it `began`, by `performance.now`. */
  look(began: number): Promise<Result | undefined>;
};

/** After these, the change may have been made. */
const DOUBTFUL_CODES = ['unreachable', 'disk-unavailable', 'half-done'];
const MAX_TRIES = 3;
const LOOK_INTERVAL_MS = 1000;
/** `Date` has whole seconds, and a proxy may have set it by its own clock. */
const CLOCK_SLACK_MS = 2000;

/** Throws a `FailedRequest`. Its code is `unknown` if the user has stopped the wait for a look. */
export async function takeStep<Result>(step: Step<Result>, progress: Progress): Promise<Result> {
  const began = performance.now();
  const change = { 'file-server-change': makeRandomId() };
  const recall = { ...change, 'file-server-recall': '1' };
  const findOut = async () =>
    (await step.send(withHeaders(recall)).catch(unlessCode('no-such-change'))) ?? step.look(began);

  for (let tries = 1; ; tries++) {
    const wasOffline = navigator.onLine === false;
    try {
      return await step.send(withHeaders(change));
    } catch (error) {
      const isInDoubt = error instanceof FailedRequest && DOUBTFUL_CODES.includes(error.code);
      if (!isInDoubt || wasOffline) throw error;

      const result = await whenReachable(findOut, progress);
      if (result !== undefined) return result;
      const isWorthRepeating = error.code === 'unreachable' && tries < MAX_TRIES;
      if (!isWorthRepeating || progress.signal.aborted) throw error;
    }
  }
}

function withHeaders(more: Record<string, string>): typeof fetchFresh {
  return (method, url, headers, body) => fetchFresh(method, url, { ...headers, ...more }, body);
}

/** A look that the server refuses finds nothing. */
async function whenReachable<Result>(look: () => Promise<Result>, progress: Progress) {
  while (true) {
    try {
      return await look();
    } catch (error) {
      if (!(error instanceof FailedRequest)) throw error;
      if (error.code !== 'unreachable') return undefined;
    }
    if (progress.signal.aborted) {
      throw new FailedRequest('unknown', 'The connection was lost before the answer came');
    }
    progress.show('The connection was lost. Waiting for the server…');
    await pause(LOOK_INTERVAL_MS, progress.signal);
  }
}

/** For a look: whether a `time` lies between the step's start and `now`, by the server's clock. */
export function isSince(began: number, time: number, now: number): boolean {
  const start = now - (performance.now() - began);
  return time >= start - CLOCK_SLACK_MS && time <= now + CLOCK_SLACK_MS;
}
