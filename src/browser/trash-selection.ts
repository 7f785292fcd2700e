// The ticks on the trash's page.

import { attempt } from '../common/attempt.ts';
import { formatCount } from '../common/wording.ts';
import { type TrashEntry, toTrashEntry } from './changes/restoring.ts';
import { all, byId, onClick } from './dom.ts';
import { showToast } from './messages.ts';
import type { PageLoader } from './navigation.ts';
import { complaintOf, sendRequest } from './requests.ts';

const ROWS = '.selectable li';

/** The ticked entries of the trash. "Select all" also ticks those on its other pages. */
export class TrashSelection {
  private readonly ticked = new Map<string, TrashEntry>();
  private lastClickedId: string | undefined;
  /** Counts the changes, so that a late list of all entries overrules no later one. */
  private changes = 0;

  constructor(loader: PageLoader) {
    loader.onShown((isNewPage) => (isNewPage ? this.tick(this.list(), false) : this.draw()));
    onClick<HTMLInputElement>(`${ROWS} input`, (box, event) => this.tickRange(box, event.shiftKey));
    onClick<HTMLInputElement>('#trash-all', ({ checked }) => {
      if (checked) void this.tickAll();
      else this.tick(this.list(), false);
    });
  }

  list(): TrashEntry[] {
    return [...this.ticked.values()];
  }

  tick(entries: TrashEntry[], isTicked: boolean): void {
    this.changes++;
    for (const entry of entries) {
      if (isTicked) this.ticked.set(entry.id, entry);
      else this.ticked.delete(entry.id);
    }
    this.draw();
  }

  /** With Shift, all entries back to the one that was clicked before follow this one. */
  private tickRange(box: HTMLInputElement, isRange: boolean): void {
    const rows = all(ROWS);
    const here = rows.findIndex((row) => row.contains(box));
    const before = rows.findIndex(({ dataset }) => dataset.id === this.lastClickedId);
    const other = isRange && before >= 0 ? before : here;
    this.lastClickedId = rows[here]?.dataset.id;
    const range = rows.slice(Math.min(here, other), Math.max(here, other) + 1);
    this.tick(range.map(entryOfRow), box.checked);
  }

  /** What reaches the trash after this is not ticked, so it cannot be deleted unseen. */
  private async tickAll(): Promise<void> {
    if (!document.querySelector('.pages')) return this.tick(all(ROWS).map(entryOfRow), true);

    const number = ++this.changes;
    const answer = await sendRequest('GET', `${document.body.dataset.base}/trash/?format=json`);
    if (number !== this.changes) return;
    const body = attempt(() => JSON.parse(answer.responseText));
    const listed: { id: string; path: string }[] = body?.entries ?? [];
    if (!body?.entries) showToast(body?.error ?? complaintOf(answer));
    const entries = listed.map(({ id, path }) => toTrashEntry(id, path.split('/')));
    this.tick(entries, true);
  }

  private draw(): void {
    if (!document.querySelector('#trash-selection')) return;
    const rows = all(ROWS);
    // On a single page, what has no row has left the trash.
    if (!document.querySelector('.pages')) {
      const shownIds = new Set(rows.map(({ dataset }) => dataset.id));
      for (const id of this.ticked.keys()) if (!shownIds.has(id)) this.ticked.delete(id);
    }

    for (const row of rows) {
      const isTicked = this.ticked.has(row.dataset.id ?? '');
      row.classList.toggle('ticked', isTicked);
      (row.querySelector('input') as HTMLInputElement).checked = isTicked;
    }
    const count = this.ticked.size;
    byId('trash-picked').textContent = `${formatCount(count)} selected`;
    byId('trash-selection').hidden = count === 0;

    const master = document.querySelector<HTMLInputElement>('#trash-all');
    if (!master) return;
    master.checked = count >= Number(byId('trash-total').dataset.total);
    master.indeterminate = count > 0 && !master.checked;
  }
}

export function entryOfRow({ dataset }: HTMLElement): TrashEntry {
  return toTrashEntry(dataset.id ?? '', (dataset.path ?? '').split('/').filter(Boolean));
}
