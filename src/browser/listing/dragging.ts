// Dragging entries into a folder, and the drop targets: rows, tiles and crumbs.

import { countOf } from '../../common/wording.ts';
import { planTransfers } from '../changes/moving.ts';
import { all, create } from '../dom.ts';
import { type Path, pathOfUrl } from '../paths.ts';
import type { Actions } from './actions.ts';
import type { EntryList } from './entry-list.ts';
import { type Item, offersAction, ROWS, toItem } from './item.ts';

/** `may` has the visitor's rights in the folder. */
export type DropTarget = { element: HTMLElement; path: Path; may: string[] };

/** Every drag that begins in one of the server's pages has a type that starts like this. */
const OWN_DRAG = 'application/x-file-server-drag';

export function startDragging(list: EntryList, actions: Actions): void {
  // A drag is known by a type of its own, since its end goes unheard if a refresh takes its row.
  let drag = { type: '', items: [] as Item[] };
  const isThisDrag = ({ dataTransfer }: DragEvent) => dataTransfer?.types.includes(drag.type);

  document.addEventListener('dragstart', ({ target, dataTransfer }) => {
    if (!dataTransfer) return;
    const items = target instanceof Element ? listDragged(list, target) : [];
    drag = { type: `${OWN_DRAG}-${Math.random()}`, items };
    dataTransfer.setData(drag.type, 'drag');
    if (items.length) dataTransfer.effectAllowed = 'all';
    if (items.length > 1) showCount(dataTransfer, items.length);
  });

  for (const type of ['dragenter', 'dragover'] as const) {
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer || !isThisDrag(event)) return;
      const target = findTargetFor(drag.items, event);
      markDropTarget(target);
      if (!target) return;
      event.preventDefault();
      event.dataTransfer.dropEffect = 'move';
    });
  }

  document.addEventListener('drop', (event) => {
    const target = isThisDrag(event) ? findTargetFor(drag.items, event) : undefined;
    if (!target) return;
    event.preventDefault();
    void actions.moveTo(target.path, drag.items);
  });

  for (const type of ['dragleave', 'drop', 'dragend']) {
    document.addEventListener(type, () => markDropTarget(undefined));
  }
}

/** A selected entry takes the whole selection along. Nothing if they may not be moved. */
function listDragged(list: EntryList, source: Element): Item[] {
  const item = list.itemOf(source);
  if (!item) return [];
  const selected = list.selection.list();
  const items = selected.some(({ url }) => url === item.url) ? selected : [item];
  return offersAction('Move', items) ? items : [];
}

/** A move takes `manage` where it ends, so a drop box takes files but no entries. */
function findTargetFor(items: Item[], event: DragEvent): DropTarget | undefined {
  const target = findDropTarget(event);
  if (!target?.may.includes('manage')) return;
  const { moves, refused } = planTransfers(items, target.path);
  return moves.length && !refused.length ? target : undefined;
}

function showCount(data: DataTransfer, count: number): void {
  const label = create('div', {
    className: 'card drag-label',
    textContent: countOf(count, 'item'),
  });
  document.body.append(label);
  data.setDragImage(label, 0, 0);
  setTimeout(() => label.remove());
}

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
