// Going from a search's result to its place in its folder. That page's address has `?name=NAME`.

import { showToast } from '../messages.ts';
import { type Item, linkOf } from './item.ts';

export function showInFolder({ url }: Item): void {
  const [, folder, name] = /^(.*\/)([^/]+)\/?$/.exec(url) ?? [];
  const link = Object.assign(document.createElement('a'), { href: `${folder}?name=${name}` });
  // The page's loader follows only links that are in the document.
  document.body.appendChild(link).click();
  link.remove();
}

/** Marks the entry that the address names. On arrival, it also gets the focus. */
export function markSought(items: Item[], isNewPage: boolean): void {
  const name = new URLSearchParams(location.search).get('name');
  if (name === null) return;
  const item = items.find((candidate) => candidate.name === name);
  item?.row?.classList.add('sought');

  // After Back, the page stays where it was left.
  if (!isNewPage || history.state?.scroll !== undefined) return;
  if (item) {
    linkOf(item)?.focus({ preventScroll: true });
    item.row?.scrollIntoView({ block: 'center' });
  } else {
    showToast(`“${name}” is no longer here.`);
  }
}
