// Saying why the download of a zip has failed, which the browser does not.

import { attempt, ignore } from '../../common/attempt.ts';
import { byId, pause } from '../dom.ts';
import { showToast } from '../messages.ts';
import { fetchFresh, makeRandomId } from '../requests.ts';

const CHECK_INTERVAL_MS = 2000;
/** Another server may have got the download, or the user may have declined it. */
const MAX_FAILED_CHECKS = 5;

/** For "Download all". */
export function startWatchingZips(): void {
  document.addEventListener('formdata', (event) => {
    const { target, formData } = event as FormDataEvent;
    if (target === byId('whole')) formData.set('watch', watchZip());
  });
}

/** Gives the value for `watch=` in the zip's URL. */
export function watchZip(): string {
  const id = makeRandomId();
  void followZip(id);
  return id;
}

async function followZip(id: string): Promise<void> {
  const url = `${document.body.dataset.base}/zip/?format=outcome&watch=${id}`;
  let hadFailed = false;
  for (let failedChecks = 0; failedChecks < MAX_FAILED_CHECKS; ) {
    await pause(CHECK_INTERVAL_MS);
    const answer = await fetchFresh('GET', url).catch(ignore);
    const outcome = answer && attempt(() => JSON.parse(answer.text()));
    if (!outcome) failedChecks++;
    if (!outcome || outcome.isRunning) continue;

    const { error, earlierError } = outcome;
    if (error && hadFailed) return showToast(`The zip is not whole. Download it again.\n${error}`);
    if (!error && earlierError)
      showToast(`The browser had to start the zip over.\n${earlierError}`);
    if (!error) return;
    hadFailed = true; // The next check tells whether the browser starts it over.
  }
}
