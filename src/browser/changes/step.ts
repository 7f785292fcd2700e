// One request that changes something, seen through to a known end.
//
// An answer can be lost although the server has acted. So before anything is reported or sent
// again, the page waits for the server and looks at what it holds.

import { pause } from '../dom.ts';
import { FailedRequest } from '../requests.ts';

/** Where some work says how far it is, and learns that the user has stopped it. */
export type Progress = { signal: AbortSignal; show(text: string): void };

/** Both functions throw a `FailedRequest`. */
export type Step<Result> = {
  send(): Promise<Result>;
  /** The result if the change has been made since it `began`, by `performance.now`. */
  look(began: number): Promise<Result | undefined>;
  /** What a repeat is refused with. A browser repeats by itself if a connection breaks at once. */
  codeOfRepeat?: string;
};

/** After these, the change may have been made. */
const DOUBTFUL_CODES = ['unreachable', 'disk-unavailable', 'half-done'];
const MAX_TRIES = 3;
const LOOK_INTERVAL_MS = 1000;

/** Throws a `FailedRequest`. Its code is `unknown` if the user has stopped the wait for a look. */
export async function takeStep<Result>(step: Step<Result>, progress: Progress): Promise<Result> {
  const began = performance.now();
  let isInDoubt = false;
  for (let tries = 1; ; tries++) {
    const wasOffline = navigator.onLine === false;
    try {
      return await step.send();
    } catch (error) {
      if (!(error instanceof FailedRequest)) throw error;
      isInDoubt ||= DOUBTFUL_CODES.includes(error.code) && !wasOffline;
      if (!isInDoubt && error.code !== step.codeOfRepeat) throw error;

      const result = await lookWhenReachable(() => step.look(began), progress);
      if (result !== undefined) return result;
      const isWorthRepeating = error.code === 'unreachable' && tries < MAX_TRIES;
      if (!isWorthRepeating || progress.signal.aborted) throw error;
    }
  }
}

/** A look that the server refuses finds nothing. */
async function lookWhenReachable<Result>(look: () => Promise<Result>, progress: Progress) {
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

/** For a look: whether a `time` of the server's is after the step began. `now` is rounded down. */
export function isSince(began: number, time: number, now: number): boolean {
  const age = now - time;
  return age >= -2000 && age <= performance.now() - began + 250;
}
