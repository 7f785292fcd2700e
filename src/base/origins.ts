// The origin of a web page, as a setting.

import { expected } from './options.ts';

/** As a browser would send it. Apps have schemes of their own, as in `app://obsidian.md`. */
export function parseOrigin(text: string): string {
  if (text === '*') return text;
  const isBare = /^[a-z][a-z\d+.-]*:\/\/[^/?#@*,\s]+\/?$/i.test(text);
  const url = isBare ? URL.parse(text) : undefined;
  if (url) return `${url.protocol}//${url.host}`;
  return expected('an origin with no path, such as https://app.example.com, or *');
}
