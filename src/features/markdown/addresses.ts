// Where the links and pictures of a Markdown file may lead.

import { attempt } from '../../common/attempt.ts';
import { encodeNames } from '../../common/urls.ts';
import { kindOfName } from '../../pages/kinds.ts';

/** The folder that a file stands in. `top` is the URL of the sender's top folder. */
export type MarkdownFolder = { top: string; names: string[] };

/** No id of the page starts with this, so no heading can take the place of one. */
const HEADING_ID_START = 'section-';

/** As GitHub makes it, so that a table of contents that was written for it works. */
export function toHeadingId(text: string): string {
  const kept = text.toLowerCase().replace(/[^\p{L}\p{M}\p{N} _-]/gu, '');
  return HEADING_ID_START + kept.replaceAll(' ', '-');
}

/** A heading, another site, or an entry of the share. Nothing for any other address. */
export function findLinkUrl(address: string, folder: MarkdownFolder | undefined) {
  if (/^(https?:\/\/|mailto:|tel:)/i.test(address)) return address;
  if (!address.startsWith('#')) return findSharedUrl(address, folder);
  const heading = attempt(() => decodeURIComponent(address.slice(1)));
  return heading && `#${encodeURIComponent(toHeadingId(heading))}`;
}

/** A browser loads it unasked, so it must be in the share, and have a picture's name. */
export function findPictureUrl(address: string, folder: MarkdownFolder | undefined) {
  const url = findSharedUrl(address, folder);
  return url && kindOfName(url) === 'image' ? url : undefined;
}

/** The URL is made anew from the names, so it has no query and stays below the top. */
function findSharedUrl(address: string, folder: MarkdownFolder | undefined): string | undefined {
  const [path] = address.split(/[?#]/, 1);
  const namesHostOrScheme = /^(\/\/|[^/]*:)/.test(path ?? '');
  if (!folder || !path || namesHostOrScheme) return;
  const steps = attempt(() => decodeURIComponent(path).split('/'));
  if (!steps) return;

  const names = path.startsWith('/') ? [] : [...folder.names];
  for (const step of steps) {
    if (step === '..' && names.length === 0) return;
    if (step === '..') names.pop();
    else if (step && step !== '.') names.push(step);
  }
  const isFolder = /^\.{0,2}$/.test(steps.at(-1) ?? '');
  return folder.top + encodeNames(isFolder ? [...names, ''] : names);
}
