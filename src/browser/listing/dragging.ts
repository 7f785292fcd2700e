// Dragging entries into a folder.

import { countOf } from '../../common/wording.ts';
import { planMoves } from '../changes/moving.ts';
import { type DropTarget, findDropTarget, markDropTarget, OWN_DRAG } from '../drop-targets.ts';
import type { Actions } from './actions.ts';
import type { EntryList } from './entry-list.ts';
import { type Item, offersAction } from './item.ts';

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

/** A ticked entry takes the whole selection along. Nothing if they may not be moved. */
function listDragged(list: EntryList, source: Element): Item[] {
  const item = list.itemOf(source);
  if (!item) return [];
  const ticked = list.listTicked();
  const items = ticked.some(({ url }) => url === item.url) ? ticked : [item];
  return offersAction('Move', items) ? items : [];
}

/** A move takes `manage` where it ends, so a drop box takes files but no entries. */
function findTargetFor(items: Item[], event: DragEvent): DropTarget | undefined {
  const target = findDropTarget(event);
  if (!target?.may.includes('manage')) return;
  const { moves, intoItself } = planMoves(items, target.path);
  return moves.length && !intoItself.length ? target : undefined;
}

function showCount(data: DataTransfer, count: number): void {
  const label = document.body.appendChild(document.createElement('div'));
  Object.assign(label, { className: 'card drag-label', textContent: countOf(count, 'item') });
  data.setDragImage(label, 0, 0);
  setTimeout(() => label.remove());
}
