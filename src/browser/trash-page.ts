// The buttons of the trash's page.

import { onClick } from './dom.ts';
import type { Actions } from './listing/actions.ts';
import { confirmLoss, showToast } from './messages.ts';
import type { PageLoader } from './navigation.ts';
import { complaintOf, sendRequest } from './requests.ts';

export function startTrashPage(loader: PageLoader, actions: Actions): void {
  onClick<HTMLButtonElement>('[data-restore]', (button, event) => {
    event.preventDefault();
    void actions.restoreFromTrash([button.formAction]);
  });
  onClick('[data-purge]', async (button) => {
    const name = button.closest('li')?.querySelector('b')?.textContent;
    const question = name ? `Delete “${name}” for good?` : 'Delete all in the trash for good?';
    if (!(await confirmLoss(question, button.textContent))) return;

    const answer = await sendRequest('DELETE', button.dataset.purge ?? '');
    await loader.refresh();
    showToast(answer.status === 204 ? 'Deleted for good' : complaintOf(answer));
  });
}
