// Hiding the page once its sign-in has ended, and signing in again without leaving it.

import { all, byId, mayUnload } from './dom.ts';
import { urlOfPath } from './paths.ts';
import { failureOf, sendRequest, signInRenewal } from './requests.ts';

let renewal: Promise<void> | undefined;

export function startWatchingSignIn(): void {
  const { dataset } = document.body;
  signInRenewal.ask = () => {
    renewal ??= renewSignIn().finally(() => {
      renewal = undefined;
    });
    return renewal;
  };

  // Each page tells the other tabs whose it is. After Sign out, that is nobody's.
  const tabs = new BroadcastChannel(`user ${dataset.base}`);
  tabs.postMessage(dataset.user);
  tabs.onmessage = async ({ data: user }) => {
    if (!dataset.user || user === dataset.user) return;
    if (!user && !(await hasSignInEnded())) return;
    void signInRenewal.ask();
    if (mayUnload()) location.reload();
  };

  // A tab that was frozen may have missed that.
  const check = async () => dataset.user && (await hasSignInEnded()) && signInRenewal.ask();
  document.addEventListener('visibilitychange', () => document.hidden || check());
  addEventListener('pageshow', ({ persisted }) => persisted && check());
}

/** Any request finds out, and this one is cheap. */
async function hasSignInEnded(): Promise<boolean> {
  const answer = await sendRequest('GET', `${urlOfPath([])}?format=version`);
  return failureOf(answer).code === 'sign-in-ended';
}

/** Nothing of the page shows meanwhile. Its uploads and edits go on afterwards. */
async function renewSignIn(): Promise<void> {
  const { title, documentElement } = document;
  documentElement.classList.add('signed-out');
  document.title = 'Sign in';
  for (const media of all<HTMLMediaElement>('video, audio')) media.pause();

  await askToSignIn();

  documentElement.classList.remove('signed-out');
  document.title = title;
  dispatchEvent(new Event('online')); // Wakes the uploads and the polls.
}

/** The dialog closes only for the same user. Another gets a page of their own. */
function askToSignIn(): Promise<void> {
  const template = byId<HTMLTemplateElement>('sign-in-again');
  const dialog = template.content.firstElementChild?.cloneNode(true) as HTMLDialogElement;
  const form = dialog.querySelector('form') as HTMLFormElement;
  const reasons: Record<number, string> = {
    401: 'Wrong name or password',
    429: 'Too many failed logins; wait a minute',
  };
  dialog.onclose = () => dialog.showModal();
  dialog.querySelector('.leave')?.addEventListener('click', () => location.reload());
  document.body.append(dialog);
  dialog.showModal();

  return new Promise((done) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      const entries = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
      const fields = new URLSearchParams(entries);
      const type = { 'content-type': 'application/x-www-form-urlencoded' };
      const answer = await sendRequest('POST', form.action, type, String(fields));
      if (answer.status !== 200) {
        const error = form.querySelector('.error') as HTMLElement;
        error.textContent = reasons[answer.status] ?? failureOf(answer).message;
      } else if (fields.get('name')?.trim() !== document.body.dataset.user) {
        location.reload();
      } else {
        dialog.onclose = null;
        dialog.close();
        dialog.remove();
        done();
      }
    };
  });
}
