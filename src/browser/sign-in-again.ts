// The dialog for a sign-in that has ended.

import { errorMessageOf, sendRequest } from './requests.ts';

/** Lets the user sign in without leaving the page, so that uploads and edits can go on. */
export function askToSignInAgain(onSignedIn?: () => void): void {
  const template = document.querySelector<HTMLTemplateElement>('#sign-in-again');
  if (!template || document.querySelector('dialog [type=password]')) return;
  const dialog = template.content.firstElementChild?.cloneNode(true) as HTMLDialogElement;
  const form = dialog.querySelector('form') as HTMLFormElement;
  const reasons: Record<number, string> = {
    401: 'Wrong name or password',
    429: 'Too many failed logins; wait a minute',
  };

  form.onsubmit = async (event) => {
    event.preventDefault();
    const fields = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
    const type = { 'content-type': 'application/x-www-form-urlencoded' };
    const answer = await sendRequest('POST', form.action, type, `${new URLSearchParams(fields)}`);
    if (answer.status === 200) {
      dialog.close();
      dispatchEvent(new Event('online')); // Wakes the uploads.
      onSignedIn?.();
    } else {
      const error = form.querySelector('.error') as HTMLElement;
      error.textContent = reasons[answer.status] ?? errorMessageOf(answer);
    }
  };
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
}
