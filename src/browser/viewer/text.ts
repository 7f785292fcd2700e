// Reading a text file, and showing it as plain text or as Markdown.

import { ignore } from '../../common/attempt.ts';
import { isMarkdownName } from '../../common/markdown.ts';
import { formatSize } from '../../common/wording.ts';
import { copyText, create, onClick } from '../dom.ts';
import { MAX_PREVIEW_BYTES } from '../limits.ts';
import { fetchFresh, unlessCode } from '../requests.ts';

/** `content` is the file's first bytes. `version` is its ETag. */
export type TextFile = { content: Uint8Array; size: number; encoding: string; version: string };

export async function readTextFile(url: string, maxBytes: number): Promise<TextFile> {
  const range = `bytes=0-${maxBytes - 1}`;
  const start = await fetchFresh('GET', url, { range }).catch(unlessCode('no-such-range'));
  // An empty file has no range.
  const { headers, bytes } = start ?? (await fetchFresh('GET', url));
  return {
    content: bytes.subarray(0, maxBytes),
    size: Number(headers.get('content-range')?.split('/')[1] ?? bytes.length),
    encoding: headers.get('file-server-encoding') ?? 'utf-8',
    // A proxy that compresses marks the ETag as weak.
    version: headers.get('etag')?.replace('W/', '') ?? '',
  };
}

/** Fills `view` with the start of a text file, and sets up its Copy button. It may fire `error`. */
export async function showText(
  view: HTMLElement,
  url: string,
  copyButton: HTMLElement,
): Promise<void> {
  copyButton.textContent = 'Copy';
  copyButton.onclick = null;
  const file = await readTextFile(url, MAX_PREVIEW_BYTES).catch(ignore);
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
    view.append(`\n\n[The first ${formatSize(MAX_PREVIEW_BYTES)} of ${formatSize(file.size)}]`);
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
    return create('a', link);
  });
}

/** Puts the formatted text in place of `plain`, which shows the source if none comes. */
export async function showMarkdown(plain: HTMLElement, url: string, copyButton: HTMLElement) {
  const heading = takeWantedHeading();
  plain.style.opacity = '0';
  const fetching = fetchFresh('GET', `${url}?format=html`).catch(ignore);
  const [answer] = await Promise.all([fetching, showText(plain, url, copyButton)]);
  plain.style.opacity = '';
  const innerHTML = answer?.text();
  if (!innerHTML || !plain.isConnected || plain.hidden) return;

  const article = create('article', { className: 'markdown', tabIndex: 0, innerHTML });
  const hadFocus = document.activeElement === plain;
  plain.replaceWith(article);
  if (hadFocus) article.focus();
  if (heading) showHeading(article, heading);
}

/** The heading that the page's first address names, as `#view=NAME&at=ID`. It counts once. */
let wantedHeading: string | null = null;

function takeWantedHeading(): string | null {
  const heading = wantedHeading;
  wantedHeading = null;
  return heading;
}

export function startMarkdownLinks(): void {
  wantedHeading = new URLSearchParams(location.hash.slice(1)).get('at');
  onClick<HTMLAnchorElement>('.markdown a', (link, event) => {
    const address = link.getAttribute('href') ?? '';
    if (address.startsWith('#')) {
      event.preventDefault(); // The page's address stays, since the viewer keeps its file there.
      showHeading(link, decodeURIComponent(address.slice(1)));
    } else {
      showMarkdownInViewer(link, address);
    }
  });
}

/** Only in its own text: the viewer may show the same README as the listing below it. */
function showHeading(within: HTMLElement, id: string): void {
  const heading = within.closest('.markdown')?.querySelector<HTMLElement>(`#${CSS.escape(id)}`);
  if (!heading) return;
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  heading.scrollIntoView();
}

/** A link to another Markdown file of the share would show its source. */
function showMarkdownInViewer(link: HTMLAnchorElement, address: string): void {
  const [, folder, name, heading] = /^(\/[^?#]*\/)([^/?#]*)(?:#(.*))?$/.exec(address) ?? [];
  if (!name || !isMarkdownName(name)) return;
  link.href = `${folder}?page=1#view=${name}${heading ? `&at=${heading}` : ''}`;
}
