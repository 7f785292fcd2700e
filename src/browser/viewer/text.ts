// The preview of a text file.

import { ignore } from '../../common/attempt.ts';
import { formatSize } from '../../common/wording.ts';
import { copyText } from '../clipboard.ts';
import { readTextFile } from './text-file.ts';

const PREVIEW_BYTES = 64 * 1024;

/** Fills `view` with the start of a text file, and sets up its Copy button. It may fire `error`. */
export async function showText(
  view: HTMLElement,
  url: string,
  copyButton: HTMLElement,
): Promise<void> {
  copyButton.textContent = 'Copy';
  copyButton.onclick = null;
  const file = await readTextFile(url, PREVIEW_BYTES).catch(ignore);
  if (!view.isConnected) return;
  if (!file) {
    view.dispatchEvent(new Event('error'));
    return;
  }
  if (file.size === 0) return view.append('This file is empty.');

  const text = new TextDecoder(file.encoding).decode(file.content, { stream: true });
  view.append(...linkAddresses(text));
  copyButton.onclick = () => copyText(text, copyButton);

  if (file.size > file.content.length) {
    view.append(`\n\n[The first ${formatSize(PREVIEW_BYTES)} of ${formatSize(file.size)}]`);
    copyButton.textContent = 'Copy this part';
  }
}

/** The text, with a link for each http or https address. A sentence's punctuation stays outside. */
function linkAddresses(text: string): (string | HTMLElement)[] {
  const address =
    /(\bhttps?:\/\/(?:[^\s<>"()]*\([^\s<>"()]*\))*(?:[^\s<>"()]*[^\s<>"().,;:!?'\]])?)/;
  return text.split(address).map((part, index) => {
    if (index % 2 === 0 || part.endsWith('://')) return part;
    const link = { href: part, textContent: part, target: '_blank', rel: 'noopener noreferrer' };
    return Object.assign(document.createElement('a'), link);
  });
}
