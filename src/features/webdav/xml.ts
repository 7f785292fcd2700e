// Reading the XML of a request, and writing that of an answer.

import * as http from 'node:http';
import { createRequire } from 'node:module';
import type { Element as XmlElement } from '@xmldom/xmldom';
import { LIMITS, MiB } from '../../base/limits.ts';
import { protocolError, Refusal } from '../../base/refusal.ts';
import { decodeText } from '../../base/text.ts';
import { attempt } from '../../common/attempt.ts';
import { formatCount, formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import type { TextPieces } from '../../http/streaming.ts';

/** The body's root element, which must be WebDAV's `rootName`. Nothing for an empty body. */
export async function readXml(context: Context, rootName: string): Promise<XmlElement | undefined> {
  const [size, tags] = [formatSize(LIMITS.xmlBytes), formatCount(LIMITS.xmlTags)];
  const tooLarge = `XML may have at most ${size} and ${tags} tags`;
  const lease = context.lease('xml');
  const bytes = await context.readBody(LIMITS.xmlBytes, tooLarge, lease);
  if (!bytes.length) return;
  await lease.grow(Math.min(128 * bytes.length, 16 * MiB)); // For the parsed document.

  const text = decodeText(bytes) ?? '';
  if (/<!DOCTYPE/i.test(text)) throw new Refusal('bad-request', 'XML may not have a DOCTYPE');
  if (text.split(/<|xmlns/).length > LIMITS.xmlTags) {
    throw new Refusal('request-too-large', tooLarge);
  }

  const root = parseXml(text);
  if (root?.namespaceURI === 'DAV:' && root.localName === rootName) return root;
  const hint = `The body must be well-formed XML with the root DAV:${rootName}`;
  throw protocolError('bad-request', hint);
}

/** Node would remember an `import` that failed for want of descriptors, or its package.json. */
function loadXmlLibrary(): typeof import('@xmldom/xmldom') {
  return createRequire(import.meta.url)('@xmldom/xmldom/lib/index.js');
}

/** Nothing unless it is well-formed, since parts of it are stored and shown to other clients. */
function parseXml(text: string): XmlElement | undefined {
  const { DOMParser } = loadXmlLibrary();
  const onError = (_level: string, message: string) => {
    if (!message.includes('replacement character')) throw new Error(message);
  };
  const parsed = attempt(() => new DOMParser({ onError }).parseFromString(text, 'text/xml'));

  // A namespace or a language is repeated for each property, so a long one would be multiplied.
  const maxLength = LIMITS.xmlNamespaceLength;
  const isRepeated = (name: string) => name.startsWith('xmlns') || name === 'xml:lang';
  for (const { attributes } of parsed?.getElementsByTagName('*') ?? []) {
    if ([...attributes].some(({ name, value }) => isRepeated(name) && value.length > maxLength)) {
      const words = `An XML namespace or language has at most ${maxLength} characters`;
      throw new Refusal('request-too-large', words);
    }
  }

  const root = parsed?.documentElement ?? undefined;
  const isLegal = root?.toString().search(NOT_IN_XML) === -1;
  return isLegal ? root : undefined;
}

export function childrenOf(element: XmlElement | undefined): XmlElement[] {
  return [...(element?.childNodes ?? [])].filter((node): node is XmlElement => node.nodeType === 1);
}

export function childOf(element: XmlElement | undefined, name: string): XmlElement | undefined {
  return childrenOf(element).find((e) => e.namespaceURI === 'DAV:' && e.localName === name);
}

/** A property is known by its empty element, such as `<D:getetag/>`. */
export function propertyKey({ namespaceURI: namespace, localName: name }: XmlElement): string {
  if (namespace === 'DAV:') return dav(`${name}`);
  return `<${name} xmlns="${escapeXml(namespace ?? '')}"/>`;
}

/** An element as text, with the `xml:lang` that it inherits: RFC 4918, section 4.3. */
export function writeAlone(element: XmlElement): string {
  let holder: XmlElement | null = element;
  while (holder && !holder.hasAttribute('xml:lang')) holder = holder.parentElement;
  const language = holder?.getAttribute('xml:lang');
  if (language)
    element.setAttributeNS('http://www.w3.org/XML/1998/namespace', 'xml:lang', language);
  return element.toString();
}

export const XML_HEADERS = {
  'content-type': 'application/xml; charset=utf-8',
  'cache-control': 'no-store',
};
export const XML_PROLOG = '<?xml version="1.0" encoding="utf-8"?>\n';
const NOT_IN_XML = /(?![\t\n\r\x7f-\x9f])[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu;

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
