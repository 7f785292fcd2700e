// Asking the server, again and again, whether a folder or a file has changed.
//
// The page asks, and the server holds nothing open: a browser has six connections to a host for
// all its tabs, and a stream for each tab would leave none for an upload.

import { type FailedRequest, failureOf, sendRequest, signInRenewal } from './requests.ts';

const POLL_INTERVAL_MS = 2000;
const MIN_PAUSE_MS = 500;
const PAUSE_AFTER_ERROR_MS = 10_000;
/** A disk that hangs must not take the tab's connection for long. */
const TIMEOUT_MS = 5000;

/** An ended sign-in is no failure here: the poll goes on after the next one. */
type Listener = { onVersion(version: string): unknown; onFailure(failure: FailedRequest): void };

/** A hidden tab asks nothing. */
export class VersionPoll {
  private readonly listener: Listener;
  private url = '';
  private timer: number | undefined;
  /** Counts the plans, so that a check that was overtaken does nothing more. */
  private plans = 0;

  constructor(listener: Listener) {
    this.listener = listener;
    document.addEventListener('visibilitychange', () => this.checkNow());
    addEventListener('online', () => this.checkNow());
  }

  /** An empty URL ends the checks. */
  follow(url: string): void {
    this.url = url;
    this.planCheck(untilPollAfter(0));
  }

  checkNow(): void {
    this.planCheck(0);
  }

  /** Replaces the earlier plan. */
  private planCheck(delay: number): void {
    const plan = ++this.plans;
    clearTimeout(this.timer);
    if (this.url && !document.hidden) this.timer = setTimeout(() => this.check(plan), delay);
  }

  private async check(plan: number): Promise<void> {
    const request = Object.assign(new XMLHttpRequest(), { timeout: TIMEOUT_MS });
    await sendRequest('GET', `${this.url}?format=version`, {}, null, request);
    if (plan !== this.plans) return;
    if (request.status !== 200) return this.handleFailure(request);

    const began = performance.now();
    await this.listener.onVersion(request.responseText);
    // A listing that is slow to come is asked for less often, so that uploads keep the server.
    if (plan === this.plans) this.planCheck(untilPollAfter(4 * (performance.now() - began)));
  }

  /** A refusal ends the checks until the tab is shown again: a wrong login must not be repeated. */
  private handleFailure(request: XMLHttpRequest): void {
    const { status } = request;
    const failure = failureOf(request);
    if (failure.code === 'sign-in-ended') void signInRenewal.ask();
    else this.listener.onFailure(failure);
    const isRefusal = status >= 400 && status < 500 && status !== 404;
    if (!isRefusal) this.planCheck(PAUSE_AFTER_ERROR_MS);
  }
}

/** Tabs ask on the clock's even seconds, so one check of the disk answers them all. */
function untilPollAfter(pause: number): number {
  const earliest = Date.now() + Math.max(pause, MIN_PAUSE_MS);
  return Math.ceil(earliest / POLL_INTERVAL_MS) * POLL_INTERVAL_MS - Date.now();
}
