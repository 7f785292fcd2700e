// A Markdown file in the viewer.

import { ignore } from '../../common/attempt.ts';
import { fetchFresh } from './fetch-fresh.ts';
import { showText } from './text.ts';

/** Puts the formatted text in the place of `plain`, which shows the source if the server gives none. */
export async function showMarkdown(plain: HTMLElement, url: string, copyButton: HTMLElement) {
  plain.style.opacity = '0';
  const fetching = fetchFresh('GET', `${url}?format=html`).catch(ignore);
  const [answer] = await Promise.all([fetching, showText(plain, url, copyButton)]);
  plain.style.opacity = '';
  const { bytes } = answer ?? {};
  if (!bytes?.length || !plain.isConnected) return;

  const article = document.createElement('article');
  const innerHTML = new TextDecoder().decode(bytes);
  Object.assign(article, { className: 'markdown', tabIndex: 0, innerHTML });
  const hadFocus = document.activeElement === plain;
  plain.replaceWith(article);
  if (hadFocus) article.focus();
}
