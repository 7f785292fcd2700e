// Telling the user something, and asking for a yes.

import { byId } from './dom.ts';

/** The page keeps clear of the dock, however high that is. */
export function startMessages(): void {
  const dock = byId('dock');
  new ResizeObserver(() => {
    document.documentElement.style.setProperty('--dock', `${dock.offsetHeight}px`);
  }).observe(dock);
  byId('toast-close').onclick = () => {
    byId('toast').hidden = true;
  };
}

/** Shows and announces a message. With `undo`, its button gets the focus. */
export function showToast(text: string, undo?: () => void): void {
  const hadFocus = byId('toast').contains(document.activeElement);
  byId('toast-text').textContent = text;
  byId('toast').hidden = false;
  byId('undo').hidden = !undo;
  byId('undo').onclick = () => {
    byId('undo').onclick = null;
    undo?.();
  };
  announce(text);
  if (undo) byId('undo').focus({ preventScroll: true });
  else if (hadFocus) byId('toast-close').focus({ preventScroll: true });
}

/** For screen readers. */
export function announce(text: string): void {
  byId('announcer').textContent = text;
}

export function confirmLoss(question: string, verb: string): Promise<boolean> {
  const dialog = byId<HTMLDialogElement>('confirm');
  byId('confirm-title').textContent = question;
  byId('confirm-yes').textContent = verb;
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((done) => {
    dialog.addEventListener('close', () => done(dialog.returnValue === 'yes'), { once: true });
  });
}
