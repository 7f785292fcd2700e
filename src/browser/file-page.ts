// The page of a single file.

import { all, byId } from './dom.ts';
import { showText } from './viewer/text.ts';

/** The preview on the page of a single file. */
export function startFilePage(): void {
  for (const view of all('.single pre')) {
    void showText(view, view.dataset.url ?? '', byId('copy-file'));
  }
  for (const image of all<HTMLImageElement>('.single img')) {
    const showOriginal = () => image.setAttribute('src', image.dataset.original ?? '');
    if (image.complete && image.naturalWidth === 0) showOriginal();
    else image.addEventListener('error', showOriginal, { once: true });
  }
}
