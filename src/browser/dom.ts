// Small helpers for the document.

/** Give the id as a literal, so that lint can check that a template has it. */
export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function all<T extends HTMLElement>(selector: string): T[] {
  return [...document.querySelectorAll<T>(selector)];
}

export function create<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
): HTMLElementTagNameMap[Tag] {
  return Object.assign(document.createElement(tag), properties);
}

/** Handles clicks on each element that matches, now or in a page that is loaded later. */
export function onClick<T extends HTMLElement>(
  selector: string,
  handle: (element: T, event: MouseEvent) => void,
): void {
  document.addEventListener('click', (event) => {
    const element = (event.target as Element).closest<T>(selector);
    if (element) handle(element, event);
  });
}

const reasonsToStay: (() => boolean)[] = [];

/** While `isNeeded`, the browser asks before it leaves the page. */
export function warnBeforeUnload(isNeeded: () => boolean): void {
  reasonsToStay.push(isNeeded);
  addEventListener('beforeunload', (event) => {
    if (isNeeded()) event.preventDefault();
  });
}

/** Whether leaving the page would lose nothing. */
export function mayUnload(): boolean {
  return !reasonsToStay.some((isNeeded) => isNeeded());
}

/** Resolves after so long, or as soon as the network is back or `signal` aborts. */
export function pause(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((done) => {
    const wake = () => {
      clearTimeout(timer);
      removeEventListener('online', wake);
      signal?.removeEventListener('abort', wake);
      done();
    };
    const timer = setTimeout(wake, ms);
    addEventListener('online', wake);
    signal?.addEventListener('abort', wake);
  });
}

export function isTextField(target: EventTarget | null): boolean {
  const fields = 'textarea, [contenteditable], input:not([type=checkbox], [type=file])';
  return target instanceof Element && target.closest(fields) !== null;
}

/** `navigator.clipboard` does not exist on plain HTTP, and the old command works everywhere. */
export function copyText(text: string, button: HTMLElement): void {
  const field = create('textarea', { value: text, readOnly: true, className: 'unseen' });
  button.after(field);
  field.select();
  field.setSelectionRange(0, text.length);
  const isCopied = document.execCommand('copy');
  field.remove();

  button.focus();
  button.textContent = isCopied ? 'Copied' : 'Not copied';
}
