// Writing the XML of an answer.

import * as http from 'node:http';
import type { TextPieces } from '../../http/streaming.ts';

export const XML_HEADERS = {
  'content-type': 'application/xml; charset=utf-8',
  'cache-control': 'no-store',
};
export const XML_PROLOG = '<?xml version="1.0" encoding="utf-8"?>\n';
export const NOT_IN_XML = /(?![\t\n\r\x7f-\x9f])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;

export async function* multistatus(responses: TextPieces): AsyncGenerator<string> {
  yield `${XML_PROLOG}<D:multistatus xmlns:D="DAV:">\n`;
  yield* responses;
  yield '</D:multistatus>\n';
}

export function davResponse(href: string, propstats: string): string {
  return `${dav('response', dav('href', href) + propstats)}\n`;
}

/** The properties that have one status. Nothing if there are none. */
export function propstat(status: number, elements: string): string {
  return elements && dav('propstat', dav('prop', elements) + davStatus(status));
}

export function davStatus(status: number): string {
  return dav('status', `HTTP/1.1 ${status} ${http.STATUS_CODES[status]}`);
}

/** An element in WebDAV's namespace. */
export function dav(name: string, xml = ''): string {
  return xml ? `<D:${name}>${xml}</D:${name}>` : `<D:${name}/>`;
}

/** XML has no way to write most control characters. The `href` beside a name is exact. */
export function escapeXml(text: string): string {
  const legal = text.replace(NOT_IN_XML, '\uFFFD');
  return legal.replace(/[<>&"\t\n\r]/g, (char) => `&#${char.charCodeAt(0)};`);
}
