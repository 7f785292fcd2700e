// Telling the user something.

import { formatCount } from '../common/wording.ts';
import { byId, create, isTextField } from './dom.ts';
import { wasPressedByKey } from './taps.ts';

const MAX_LINES = 4;

/** The page keeps clear of the dock, however high that is. */
export function startMessages(): void {
  const dock = byId('dock');
  new ResizeObserver(() => {
    document.documentElement.style.setProperty('--dock', `${dock.offsetHeight}px`);
  }).observe(dock);
  new ResizeObserver(() => {
    requestAnimationFrame(() => dock.classList.toggle('messaging', !byId('toast').hidden));
  }).observe(byId('toast'));
  // A second Space would scroll the page.
  byId('toast-text').onkeydown = ({ key }) => key !== ' ';
  byId('toast-close').onclick = () => {
    byId('toast').hidden = true;
  };
}

/**
 * Shows and announces a message, which may have several lines. With `act` it has a button, which
 * works once. That gets the focus, unless the user is typing. After Enter or Space it is one Tab
 * away, since a second press would reverse the first.
 */
export function showToast(text: string, act?: () => void, label = 'Undo'): void {
  const hadFocus = byId('toast').contains(document.activeElement);
  const button = byId('undo');
  fillWithLines(byId('toast-text'), 'p', text.split('\n'));
  byId('toast').hidden = false;
  byId('toast-close').hidden = false;
  button.textContent = label;
  button.hidden = !act;
  button.onclick = () => {
    button.onclick = null;
    act?.();
  };
  announce(text);

  const takesFocus = hadFocus || (act && !isTextField(document.activeElement));
  const next = act ? button : byId('toast-close');
  if (takesFocus) (wasPressedByKey() ? byId('toast-text') : next).focus({ preventScroll: true });
}

/** Shows how far some work is, until the next toast. Only the first call is announced. */
export function showProgressToast(text: string, stop: () => void): void {
  if (isShowingProgress()) byId('toast-text').textContent = text;
  else showToast(text, stop, 'Stop');
  byId('toast-close').hidden = true;
}

/** Any other message stays. */
export function hideToastOf(text: string): void {
  if (byId('toast-text').textContent === text) byId('toast').hidden = true;
}

/** One that has a button stays. */
export function hidePlainToast(): void {
  if (byId('undo').hidden) byId('toast').hidden = true;
}

export function hideProgressToast(): void {
  if (isShowingProgress()) byId('toast').hidden = true;
}

function isShowingProgress(): boolean {
  return !byId('toast').hidden && Boolean(byId('toast-close').hidden);
}

/** Fills a list with the first few names, and a last line that counts the rest. */
export function listSome(list: HTMLElement, names: string[]): void {
  const named = MAX_LINES - 1;
  const abridged = [...names.slice(0, named), `and ${formatCount(names.length - named)} more`];
  fillWithLines(list, 'li', names.length > MAX_LINES ? abridged : names);
}

function fillWithLines(parent: HTMLElement, tag: 'p' | 'li', lines: string[]): void {
  const draw = (line: string) => create(tag, { textContent: line });
  parent.replaceChildren(...lines.map(draw));
}

/** For screen readers. */
export function announce(text: string): void {
  byId('announcer').textContent = text;
}
