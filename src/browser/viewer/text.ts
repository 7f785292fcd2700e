// The preview of a text file.

import { formatSize } from '../../common/wording.ts';
import { copyText } from '../clipboard.ts';
import { sendRequest } from '../requests.ts';

/** Fills `view` with the start of a text file, and sets up its Copy button. It may fire `error`. */
export async function showText(
  view: HTMLElement,
  url: string,
  copyButton: HTMLElement,
): Promise<void> {
  copyButton.textContent = 'Copy';
  copyButton.onclick = null;
  const request = Object.assign(new XMLHttpRequest(), { responseType: 'arraybuffer' });
  const answer = await sendRequest('GET', url, { range: 'bytes=0-65535' }, null, request);
  if (!view.isConnected) return;
  if (answer.status === 416) return view.append('This file is empty.');
  if (answer.status !== 200 && answer.status !== 206) {
    view.dispatchEvent(new Event('error'));
    return;
  }

  const encoding = /charset=(.*)/.exec(answer.getResponseHeader('content-type') ?? '')?.[1];
  const text = new TextDecoder(encoding).decode(answer.response, { stream: true });
  view.append(...linkAddresses(text));
  copyButton.onclick = () => copyText(text, copyButton);

  const size = Number(answer.getResponseHeader('content-range')?.split('/')[1]);
  if (size > answer.response.byteLength) {
    view.append(`\n\n[The first 64 KiB of ${formatSize(size)}]`);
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
