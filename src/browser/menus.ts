// The drop-down menus.

import { all } from './dom.ts';

/** Any click closes the drop-down menus, and one on a closed menu's button opens that. */
export function startMenus(): void {
  const toggle = (event: Event) => {
    const clicked = (event.target as Element).closest('.opener');
    for (const opener of all('.opener')) {
      const opens = opener === clicked && opener.getAttribute('aria-expanded') === 'false';
      opener.setAttribute('aria-expanded', String(opens));
    }
  };
  // While capturing, since a tap that selects an entry goes no further.
  document.addEventListener('click', toggle, { capture: true });
  document.addEventListener('keydown', (event) => {
    if (event.key !== 'Escape') return;
    for (const opener of all('.opener[aria-expanded=true]')) {
      event.preventDefault();
      opener.click();
      opener.focus();
    }
  });
}
