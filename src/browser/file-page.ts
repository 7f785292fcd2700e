// The page of a single file.

import { ignore } from '../common/attempt.ts';
import { all, byId } from './dom.ts';
import { isAnimated } from './media/images.ts';
import { showText } from './viewer/text.ts';

/** The preview on the page of a single file. */
export function startFilePage(): void {
  for (const view of all('.single pre')) {
    void showText(view, view.dataset.url ?? '', byId('copy-file'));
  }
  for (const image of all<HTMLImageElement>('.single img')) {
    const { name = '', original = '' } = image.dataset;
    const showOriginal = () => image.setAttribute('src', original);
    if (image.complete && image.naturalWidth === 0) showOriginal();
    else image.addEventListener('error', showOriginal, { once: true });

    if (image.getAttribute('src') === original) continue;
    isAnimated(name, original).then((moves) => moves && showOriginal(), ignore);
  }
}
