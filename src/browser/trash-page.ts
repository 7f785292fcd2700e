// The trash's page: its selection and its buttons.

import { countOf, formatCount } from '../common/wording.ts';
import { purgeEntries } from './changes/deleting.ts';
import { restoreEntries } from './changes/restoring.ts';
import type { ChangeRunner } from './changes/runner.ts';
import { fetchTrash, type TrashEntry, toTrashEntry } from './changes/trash.ts';
import { all, byId, onClick } from './dom.ts';
import { readPaging } from './listing/item.ts';
import { showToast } from './messages.ts';
import type { PageLoader } from './navigation.ts';
import { cancelQuestionOf, confirmLoss } from './questions.ts';
import { Selection } from './selection.ts';

const ROWS = '.selectable li';

export function startTrashPage(loader: PageLoader, runner: ChangeRunner): void {
  const selection = startTrashSelection(loader);
  /** A button in a row is for that row, and one in the bar for the selection. */
  const listEntriesFor = (button: HTMLElement) => {
    const row = button.closest('li');
    return row ? [entryOfRow(row)] : selection.list();
  };
  let question = '';
  // After Back, it would seem to be about the other page's entries.
  loader.onShown((isNewPage) => isNewPage && cancelQuestionOf(question));
  const purge = async (entries: TrashEntry[], verb: string) => {
    const what = entries.length === 1 ? `“${entries[0]?.name}”` : countOf(entries.length, 'item');
    question = `Delete ${what} for good?`;
    if (!entries.length || !(await confirmLoss(question, verb))) return;
    selection.set(entries, false);
    await runner.runOn(entries, purgeEntries);
  };

  onClick('[data-restore]', (button, event) => {
    event.preventDefault();
    const entries = listEntriesFor(button);
    selection.set(entries, false);
    void runner.runOn(entries, restoreEntries);
  });
  onClick('[data-purge]', (button) => purge(listEntriesFor(button), 'Delete for good'));
  onClick('[data-empty]', async () => purge(await listCounted(), 'Empty'));
}

/** The entries that the page has counted, on all its pages, and none that came later. */
async function listCounted(): Promise<TrashEntry[]> {
  if (readPaging().pages === 1) return all(ROWS).map(entryOfRow);
  const { newest = '' } = byId('trash-total').dataset;
  try {
    return (await fetchTrash()).entries.filter(({ id }) => id <= newest);
  } catch (error) {
    showToast((error as Error).message);
    return [];
  }
}

/** It lasts through the trash's pages. */
function startTrashSelection(loader: PageLoader): Selection<TrashEntry> {
  /** Counts the changes, so that a late list of all entries overrules no later one. */
  let changes = 0;
  const onChange = () => {
    changes++;
    drawSelection(selection);
  };
  const selection = new Selection<TrashEntry>(({ id }) => id, onChange);

  loader.onShown(() => {
    const hasOtherPages = byId('trash-total') !== null && readPaging().pages > 1;
    selection.setShown(all(ROWS).map(entryOfRow), hasOtherPages);
    drawSelection(selection);
  });
  onClick<HTMLInputElement>(`${ROWS} input`, (box, event) => selection.handleClick(box, event));
  onClick<HTMLInputElement>('#trash-all', async ({ checked }) => {
    if (!checked) return selection.clear();
    const number = ++changes;
    const entries = await listCounted();
    if (number === changes && byId('trash-total')) selection.set(entries, true);
  });
  return selection;
}

function drawSelection(selection: Selection<TrashEntry>): void {
  if (!byId('trash-selection')) return;
  const { size } = selection;
  document.body.classList.toggle('selecting', size > 0);
  byId('trash-picked').textContent = `${formatCount(size)} selected`;
  byId('trash-selection').hidden = size === 0;
  const total = Number(byId('trash-total').dataset.total);
  if (total) selection.drawCheckboxes(byId('trash-all'), size >= total);
}

function entryOfRow(row: HTMLElement): TrashEntry {
  const { id = '', path = '', kind } = row.dataset;
  return { ...toTrashEntry(id, path.split('/').filter(Boolean), kind === 'folder'), row };
}
