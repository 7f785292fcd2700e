// Showing one of the icons that every page holds.

/** Markup for one of `ICONS`. */
export function drawIcon(name: string): string {
  return `<svg aria-hidden="true"><use href="#${name}-icon"/></svg>`;
}
