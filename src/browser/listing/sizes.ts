// Showing what folders hold, on request.

import { countOf, formatCount, formatSize } from '../../common/wording.ts';
import { create } from '../dom.ts';
import { hideProgressToast, showProgressToast, showToast } from '../messages.ts';
import { FailedRequest, fetchFresh } from '../requests.ts';
import type { Item } from './item.ts';

type Usage = { size: number; files: number; truncated?: boolean };
type Measurable = Pick<Item, 'name' | 'url' | 'row'>;

/** The uploads and the listing need the other connections. */
const MEASURED_AT_ONCE = 2;

/** A newer request stops the one before. */
let running: AbortController | undefined;

/** Writes each folder's size into its row, and then tells the `whole` one's. */
export async function showSizes(whole: Measurable, folders: Measurable[] = []): Promise<void> {
  running?.abort();
  const stopper = new AbortController();
  running = stopper;
  const stop = () => {
    stopper.abort();
    hideProgressToast();
  };

  let done = 0;
  const showProgress = () => {
    const count = folders.length ? `: ${formatCount(done)} of ${formatCount(folders.length)}` : '…';
    if (!stopper.signal.aborted) showProgressToast(`Adding up${count}`, stop);
  };
  const waiting = folders.values(); // The workers share it.
  const work = async () => {
    for (const folder of waiting) {
      if (stopper.signal.aborted || !folder.row?.isConnected) continue;
      await measure(folder).catch(skipRefused);
      done++;
      showProgress();
    }
  };

  try {
    showProgress();
    await Promise.all(Array.from({ length: MEASURED_AT_ONCE }, work));
    if (stopper.signal.aborted) return;
    const usage = await measure(whole);
    const files = countOf(usage.files, 'file');
    if (!stopper.signal.aborted) showToast(`${whole.name} holds ${describe(usage)} in ${files}`);
  } catch (error) {
    if (!stopper.signal.aborted) showToast((error as Error).message);
    stopper.abort();
  }
}

async function measure({ url, row }: Measurable): Promise<Usage> {
  const usage: Usage = JSON.parse((await fetchFresh('GET', `${url}?format=usage`)).text());
  const files = create('span', { textContent: ` · ${countOf(usage.files, 'file')}` });
  row?.classList.add('noted');
  row?.querySelector('.size')?.replaceChildren(describe(usage), files);
  return usage;
}

function describe({ size, truncated }: Usage): string {
  return `${truncated ? 'at least ' : ''}${formatSize(size)}`;
}

/** One folder that has gone, or is closed, does not stop the others. */
function skipRefused(error: unknown): void {
  if (!(error instanceof FailedRequest) || error.code === 'unreachable') throw error;
}
