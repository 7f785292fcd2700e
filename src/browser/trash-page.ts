// The trash's page: its selection and its buttons.

import { attempt } from '../common/attempt.ts';
import { countOf, formatCount } from '../common/wording.ts';
import {
  deletePermanently,
  restoreEntries,
  type TrashEntry,
  toTrashEntry,
} from './changes/deleting.ts';
import type { ChangeRunner } from './changes/runner.ts';
import { all, byId, onClick } from './dom.ts';
import { readPaging } from './listing/item.ts';
import { confirmLoss, showToast } from './messages.ts';
import type { PageLoader } from './navigation.ts';
import { errorMessageOf, isSuccess, sendRequest } from './requests.ts';
import { Selection } from './selection.ts';

const ROWS = '.selectable li';

export function startTrashPage(loader: PageLoader, runner: ChangeRunner): void {
  const selection = startTrashSelection(loader);
  /** A button in a row is for that row, and one in the bar for the selection. */
  const listEntriesFor = (button: HTMLElement) => {
    const row = button.closest('li');
    return row ? [entryOfRow(row)] : selection.list();
  };

  onClick('[data-restore]', (button, event) => {
    event.preventDefault();
    const entries = listEntriesFor(button);
    selection.set(entries, false);
    void runner.runOn(entries, restoreEntries);
  });
  onClick('[data-purge]', async (button) => {
    const entries = listEntriesFor(button);
    const what = entries.length === 1 ? `“${entries[0]?.name}”` : countOf(entries.length, 'item');
    if (!(await confirmLoss(`Delete ${what} for good?`, 'Delete for good'))) return;
    selection.set(entries, false);
    await runner.runOn(entries, deletePermanently);
  });
  onClick('[data-empty]', async ({ dataset }) => {
    if (!(await confirmLoss('Delete all in the trash for good?', 'Empty'))) return;
    selection.clear();
    const answer = await sendRequest('DELETE', dataset.empty ?? '');
    await loader.refresh();
    showToast(isSuccess(answer) ? 'Deleted for good' : errorMessageOf(answer));
  });
}

/** It ends with its page, but "Select all" also takes the entries of the other pages. */
function startTrashSelection(loader: PageLoader): Selection<TrashEntry> {
  /** Counts the changes, so that a late list of all entries overrules no later one. */
  let changes = 0;
  const onChange = () => {
    changes++;
    drawSelection(selection);
  };
  const selection = new Selection<TrashEntry>(({ id }) => id, onChange);

  loader.onShown((isNewPage) => {
    selection.setShown(all(ROWS).map(entryOfRow), readPaging().pages > 1);
    if (isNewPage) selection.clear();
    else drawSelection(selection);
  });
  onClick<HTMLInputElement>(`${ROWS} input`, (box, event) => selection.handleClick(box, event));
  onClick<HTMLInputElement>('#trash-all', async ({ checked }) => {
    if (!checked) return selection.clear();
    if (readPaging().pages === 1) return selection.set(all(ROWS).map(entryOfRow), true);

    const number = ++changes;
    const answer = await sendRequest('GET', `${document.body.dataset.base}/trash/?format=json`);
    if (number === changes) selection.set(readEntries(answer), true);
  });
  return selection;
}

/** For a failure it shows the reason, and gives no entries. */
function readEntries(answer: XMLHttpRequest): TrashEntry[] {
  const body = attempt(() => JSON.parse(answer.responseText));
  const listed: { id: string; path: string }[] = body?.entries ?? [];
  if (!body?.entries) showToast(body?.error ?? errorMessageOf(answer));
  return listed.map(({ id, path }) => toTrashEntry(id, path.split('/')));
}

function drawSelection(selection: Selection<TrashEntry>): void {
  if (!byId('trash-selection')) return;
  const { size } = selection;
  byId('trash-picked').textContent = `${formatCount(size)} selected`;
  byId('trash-selection').hidden = size === 0;
  const total = Number(byId('trash-total').dataset.total);
  if (total) selection.drawCheckboxes(byId('trash-all'), size >= total);
}

function entryOfRow(row: HTMLElement): TrashEntry {
  const { id = '', path = '' } = row.dataset;
  return { ...toTrashEntry(id, path.split('/').filter(Boolean)), row };
}
