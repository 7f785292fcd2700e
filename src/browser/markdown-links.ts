// The links in rendered Markdown.

import { isMarkdownName } from '../common/markdown.ts';
import { onClick } from './dom.ts';

export function startMarkdownLinks(): void {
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

/** Only in the link's own text: the viewer may show the same README as the listing below it. */
function showHeading(link: HTMLElement, id: string): void {
  const heading = link.closest('.markdown')?.querySelector<HTMLElement>(`#${CSS.escape(id)}`);
  if (!heading) return;
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  heading.scrollIntoView();
}

/** A link to another Markdown file of the share would show its source. */
function showMarkdownInViewer(link: HTMLAnchorElement, address: string): void {
  const [, folder, name] = /^(\/.*\/)([^/#]*)$/.exec(address) ?? [];
  if (name && isMarkdownName(name)) link.href = `${folder}?page=1#view=${name}`;
}
