// The folders that something can be dropped on: rows, tiles and crumbs.

import { type Path, pathOfUrl } from './changes/paths.ts';
import { all } from './dom.ts';
import { ROWS, toItem } from './listing/item.ts';

/** `may` has the visitor's rights in the folder. */
export type DropTarget = { element: HTMLElement; path: Path; may: string[] };

/** Every drag that begins in one of the server's pages has a type that starts like this. */
export const OWN_DRAG = 'application/x-file-server-drag';

export function isOwnDrag({ types }: DataTransfer): boolean {
  return types.some((type) => type.startsWith(OWN_DRAG));
}

export function findDropTarget({ target }: DragEvent): DropTarget | undefined {
  if (!(target instanceof Element)) return;
  const crumb = target.closest<HTMLAnchorElement>('.crumbs a');
  if (crumb) {
    const may = crumb.dataset.may ?? '';
    return { element: crumb, path: pathOfUrl(crumb.pathname), may: may.split(' ') };
  }

  const row = target.closest<HTMLElement>(ROWS);
  const item = row && toItem(row);
  if (!row || item?.kind !== 'folder') return;
  return { element: row, path: pathOfUrl(item.url), may: item.may };
}

/** Highlights this target and no other. */
export function markDropTarget(target: DropTarget | undefined): void {
  for (const element of all('.receiving')) {
    if (element !== target?.element) element.classList.remove('receiving');
  }
  target?.element.classList.add('receiving');
}
