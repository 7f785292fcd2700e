// Saying what has become of a file that is on show, and why it does not show or play.

import { ignore } from '../common/attempt.ts';
import { drawIcon } from '../common/icons.ts';
import { copyText, create } from './dom.ts';
import { findMissingPart } from './media/codecs.ts';
import { forgetShown } from './media/revisions.ts';
import { toReachable } from './paths.ts';
import { VersionPoll } from './polling.ts';
import type { FailedRequest } from './requests.ts';

const LOSSES: Record<string, string> = {
  'not-found': 'This file was moved or deleted.',
  'link-ended': 'This link has ended. Ask whoever sent it for a new one.',
  unreachable: 'The connection to the server was lost.',
};

type Watched = {
  url: string;
  /** The version that is on show. */
  version?: string;
  /** Whether its view has failed, and whether it has had another try with the server in reach. */
  isBroken?: boolean;
  wasRetried?: boolean;
  /** Whether the notice is about a check that has failed. */
  isLost?: boolean;
  /** The last notice, which the user may have dismissed. */
  said?: string;
};

/** It serves the viewer and a file's own page. They put its `notice` where it is seen. */
export class FileWatch {
  readonly notice = create('div', { className: 'card file-notice', hidden: true });
  private readonly poll = new VersionPoll({
    onVersion: (version) => this.noteVersion(version),
    onFailure: (failure) => this.noteFailure(failure),
  });
  private readonly showAgain: (isChanged: boolean) => void;
  private watched: Watched = { url: '' };

  /** `showAgain` is to load the file anew, and to give the new view to `watchView`. */
  constructor(showAgain: FileWatch['showAgain']) {
    this.showAgain = showAgain;
    this.notice.setAttribute('role', 'status');
  }

  /** An empty URL ends the watch. */
  start(url: string): void {
    this.watched = { url };
    this.notice.hidden = true;
    this.poll.follow(url);
    this.poll.checkNow();
  }

  /** A view fires `error` if it cannot show the file. The server then tells whose fault that is. */
  watchView(view: HTMLElement): void {
    const { watched } = this;
    view.hidden = false;
    view.onerror = () => {
      view.hidden = true;
      watched.isBroken = true;
      this.poll.checkNow();
    };
    if (!(view instanceof HTMLVideoElement)) return;

    view.onloadedmetadata = async () => {
      const part = await findMissingPart(view, watched.url).catch(ignore);
      if (part && watched === this.watched) this.offerOtherWays(`cannot play this film's ${part}`);
    };
  }

  private noteVersion(version: string): void {
    const { watched } = this;
    if (watched.isLost) {
      this.notice.hidden = true;
      Object.assign(watched, { isLost: false, said: '' });
    }
    watched.version ??= version;

    if (watched.isBroken && !watched.wasRetried) {
      // The connection may have failed for a moment only.
      Object.assign(watched, { isBroken: false, wasRetried: true, version });
      this.reload(false);
    } else if (version !== watched.version) {
      this.say('This file has changed since you opened it.', this.makeReloadButton());
    } else if (watched.isBroken) {
      this.offerOtherWays('cannot show it');
    }
  }

  /** A lost connection is not worth a word while the file shows. */
  private noteFailure({ code, message }: FailedRequest): void {
    const { watched } = this;
    const isFinal = code === 'not-found' || code === 'link-ended';
    if (!isFinal && !watched.isBroken) return;
    Object.assign(watched, { isLost: true, wasRetried: false });
    const onclick = () => this.poll.checkNow();
    const buttons = isFinal ? [] : [create('button', { textContent: 'Try again', onclick })];
    this.say(LOSSES[code] ?? `${message}.`, ...buttons);
  }

  private makeReloadButton(): HTMLElement {
    const onclick = () => {
      this.start(this.watched.url);
      this.reload(true);
    };
    return create('button', { textContent: 'Show it as it is now', onclick });
  }

  private reload(isChanged: boolean): void {
    forgetShown(this.watched.url);
    this.showAgain(isChanged);
  }

  private offerOtherWays(problem: string): void {
    const { url } = this.watched;
    const href = `${url}?download`;
    const download = create('a', { className: 'button', href, download: '', text: 'Download' });
    const copy = create('button', { textContent: 'Copy its address' });
    copy.onclick = () => copyText(toReachable(url) ?? location.origin + url, copy);
    const advice = 'Download it, or open its address in another program, such as a media player.';
    this.say(`This browser ${problem}. ${advice}`, download, copy);
  }

  /** Each thing is said once, however many checks find it. */
  private say(text: string, ...buttons: HTMLElement[]): void {
    const { notice, watched } = this;
    if (watched.said === text) return;
    watched.said = text;
    const onclick = () => notice.toggleAttribute('hidden', true);
    const dismiss = create('button', { className: 'icon', innerHTML: drawIcon('close'), onclick });
    dismiss.setAttribute('aria-label', 'Dismiss the notice');
    notice.replaceChildren(create('p', { textContent: text }), ...buttons, dismiss);
    notice.hidden = false;
  }
}
