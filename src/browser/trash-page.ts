// The buttons of the trash's page.

import { countOf } from '../common/wording.ts';
import { deleteForGood } from './changes/deleting.ts';
import { restoreEntries } from './changes/restoring.ts';
import { onClick } from './dom.ts';
import type { Actions } from './listing/actions.ts';
import { confirmLoss, showToast } from './messages.ts';
import type { PageLoader } from './navigation.ts';
import { complaintOf, isSuccess, sendRequest } from './requests.ts';
import { entryOfRow, TrashSelection } from './trash-selection.ts';

export function startTrashPage(loader: PageLoader, { runner }: Actions): void {
  const selection = new TrashSelection(loader);
  /** A button in a row is for that row, and one in the bar for the selection. */
  const listEntriesFor = (button: HTMLElement) => {
    const row = button.closest('li');
    return row ? [entryOfRow(row)] : selection.list();
  };

  onClick('[data-restore]', (button, event) => {
    event.preventDefault();
    const entries = listEntriesFor(button);
    selection.tick(entries, false);
    void runner.runOn(entries, restoreEntries);
  });
  onClick('[data-purge]', async (button) => {
    const entries = listEntriesFor(button);
    const what = entries.length === 1 ? `“${entries[0]?.name}”` : countOf(entries.length, 'item');
    if (!(await confirmLoss(`Delete ${what} for good?`, 'Delete for good'))) return;
    selection.tick(entries, false);
    await runner.runOn(entries, deleteForGood);
  });
  onClick('[data-empty]', async ({ dataset }) => {
    if (!(await confirmLoss('Delete all in the trash for good?', 'Empty'))) return;
    selection.tick(selection.list(), false);
    const answer = await sendRequest('DELETE', dataset.empty ?? '');
    await loader.refresh();
    showToast(isSuccess(answer) ? 'Deleted for good' : complaintOf(answer));
  });
}
