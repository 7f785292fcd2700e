// The field for the sender's name, on the page of a link that asks for it.

import { attempt } from '../../common/attempt.ts';
import { toSendersFolder } from '../../common/senders-folder.ts';
import { byId } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';

/** It outlasts a reload, but not the tab, since the next sender may use the same computer. */
export function keepSendersName(loader: PageLoader): void {
  const storageName = `sender ${document.body.dataset.base}`;
  loader.onShown((isNewPage) => {
    const field = document.querySelector<HTMLInputElement>('#sender');
    if (!field || !isNewPage) return;
    field.value ||= attempt(() => sessionStorage.getItem(storageName)) ?? '';
    field.oninput = () => {
      field.setCustomValidity('');
      attempt(() => sessionStorage.setItem(storageName, field.value));
    };
    // Enter would send the form, which the script has hidden.
    field.onkeydown = (event) => {
      if (event.key !== 'Enter' || event.isComposing) return;
      event.preventDefault();
      document.querySelector<HTMLElement>('[data-picks=files]')?.focus();
    };
  });
}

/** The folder for that name, with its slash. Empty until a name is typed. */
export function askForSendersFolder(): string {
  const field = byId<HTMLInputElement>('sender');
  const name = toSendersFolder(field.value);
  field.setCustomValidity(name ? '' : 'Type your name first, in letters');
  return field.reportValidity() ? `${name}/` : '';
}
