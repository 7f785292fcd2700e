// Finding elements, and hearing their clicks.

/** Give the id as a literal, so that lint can check that a template has it. */
export function byId<T extends HTMLElement>(id: string): T {
  return document.getElementById(id) as T;
}

export function all<T extends HTMLElement>(selector: string): T[] {
  return [...document.querySelectorAll<T>(selector)];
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
