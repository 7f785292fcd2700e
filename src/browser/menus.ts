// The drop-down menus.

import { all } from './dom.ts';

/** Any click closes the drop-down menus, and one on a closed menu's button opens that. */
export function startMenus(): void {
  document.addEventListener('click', (event) => {
    const clicked = (event.target as Element).closest('.opener');
    for (const opener of all('.opener')) {
      const opens = opener === clicked && opener.getAttribute('aria-expanded') === 'false';
      opener.setAttribute('aria-expanded', String(opens));
    }
  });
  document.addEventListener('keydown', ({ key }) => {
    if (key !== 'Escape') return;
    for (const opener of all('.opener[aria-expanded=true]')) {
      opener.click();
      opener.focus();
    }
  });
}
