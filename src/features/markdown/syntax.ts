// What READMEs use beyond plain Markdown: front matter, comments and a few HTML tags.
//
// No HTML is passed on. A tag that is known here becomes a token, as if it had been written in
// Markdown, and any other stays text.

import type { MarkdownIt, StateBlock, StateInline } from 'markdown-it';

const FRONT_MATTER =
  /^(?:---\s*\n(?=[\w#"'-][^\n]*:|#)|\+\+\+\s*\n)(?:[^\n]*\n)*?(?:---|\+\+\+)[ \t]*(?:\n|$)/;
const HTML_ATTRIBUTE = /\s+([a-z-]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'=<>`]+)))?/gi;
const HTML_TAG = RegExp(`<(/?)([a-z]+)((?:${HTML_ATTRIBUTE.source})*)\\s*/?>`, 'iy');
/** These only lay out what they hold. */
const LAYOUT_TAGS = ['p', 'div', 'center', 'picture', 'source'];
const STYLE_TAGS = ['b', 'strong', 'i', 'em', 'code', 'kbd', 'sub', 'sup'];
const DETAILS_PARTS = /(<\/?details\b[^<>]*>|<summary\b[^<>]*>.*?<\/summary>)/is;

export function removeFrontMatter(text: string): string {
  return text.replace(/\r\n?/g, '\n').replace(FRONT_MATTER, '');
}

export function addReadmeSyntax(parser: MarkdownIt): void {
  const endsOthers = { alt: ['paragraph', 'reference', 'blockquote'] };
  parser.block.ruler.before('heading', 'comment', skipCommentBlock, endsOthers);
  parser.block.ruler.before('heading', 'details', readDetailsLine, endsOthers);
  parser.inline.ruler.before('html_inline', 'comment', skipInlineComment);
  parser.inline.ruler.before('html_inline', 'known_tag', readKnownTag);
}

function readMarkdownLine({ src, bMarks, tShift, eMarks }: StateBlock, line: number): string {
  return src.slice((bMarks[line] ?? 0) + (tShift[line] ?? 0), eMarks[line]);
}

/** A comment with lines of its own may hold blank ones, and anything else. */
function skipCommentBlock(state: StateBlock, first: number, end: number, onlyAsks: boolean) {
  if (!readMarkdownLine(state, first).startsWith('<!--')) return false;
  let last = first;
  while (last < end && !readMarkdownLine(state, last).includes('-->')) last++;
  if (last === end) return false;

  const [, rest = ''] = /-->(.*)/.exec(readMarkdownLine(state, last)) ?? [];
  if (last === first && rest.trim()) return false;
  if (onlyAsks) return true;
  pushInlineBlock(state, 'paragraph', rest);
  state.line = last + 1;
  return true;
}

function skipInlineComment(state: StateInline): boolean {
  const end = state.src.startsWith('<!--', state.pos) ? state.src.indexOf('-->', state.pos) : -1;
  if (end < 0 || end + 3 > state.posMax) return false;
  state.pos = end + 3;
  return true;
}

/** It leaves the `details` tokens unpaired, and without a level of their own. */
function readDetailsLine(state: StateBlock, first: number, end: number, onlyAsks: boolean) {
  let text = readMarkdownLine(state, first);
  if (!/^<(\/?details|summary)\b|<\/details>\s*$/i.test(text)) return false;
  if (onlyAsks) return true;

  let next = first + 1;
  const isInSummary = () => /<summary\b/i.test(text) && !/<\/summary>/i.test(text);
  while (isInSummary() && next < end && !state.isEmpty(next)) {
    text += `\n${readMarkdownLine(state, next++)}`;
  }
  for (const part of text.split(DETAILS_PARTS)) {
    const [, summary] = /^<summary\b[^<>]*>(.*)<\/summary>$/is.exec(part) ?? [];
    if (summary !== undefined) pushInlineBlock(state, 'summary', summary);
    else if (/^<\/details\b[^<>]*>$/i.test(part)) state.push('details_close', 'details', 0);
    else if (/^<details\b[^<>]*>$/i.test(part)) {
      const token = state.push('details_open', 'details', 0);
      if (/\sopen\b/i.test(part)) token.attrSet('open', '');
    } else pushInlineBlock(state, 'paragraph', part);
  }
  state.line = next;
  return true;
}

function pushInlineBlock(state: StateBlock, type: 'paragraph' | 'summary', text: string): void {
  if (!text.trim()) return;
  const tag = type === 'summary' ? type : 'p';
  state.push(`${type}_open`, tag, 1);
  Object.assign(state.push('inline', '', 0), { content: text.trim(), children: [] });
  state.push(`${type}_close`, tag, -1);
}

/** `a` and the tags for styles become `html_open` and `html_close`, which may be unpaired. */
function readKnownTag(state: StateInline, onlyAsks: boolean): boolean {
  HTML_TAG.lastIndex = state.pos;
  const [whole, slash, name = '', attributeText = ''] = HTML_TAG.exec(state.src) ?? [];
  const tag = name.toLowerCase();
  const isKnown = ['br', 'img', 'a', ...STYLE_TAGS, ...LAYOUT_TAGS].includes(tag);
  if (!whole || !isKnown || state.pos + whole.length > state.posMax) return false;
  state.pos += whole.length;
  if (onlyAsks || LAYOUT_TAGS.includes(tag)) return true;

  const attributes = parseHtmlAttributes(state.md, attributeText);
  if (tag === 'br') state.push('hardbreak', 'br', 0);
  else if (tag === 'img') pushHtmlImage(state, attributes);
  else {
    const token = state.push(slash ? 'html_close' : 'html_open', tag, 0);
    const [href, id] = [attributes.get('href'), attributes.get('id') ?? attributes.get('name')];
    if (tag === 'a' && href) token.attrSet('href', state.md.normalizeLink(href));
    else if (tag === 'a' && id) token.attrSet('id', id);
  }
  return true;
}

function parseHtmlAttributes({ utils }: MarkdownIt, text: string): Map<string, string> {
  const pairs = [...text.matchAll(HTML_ATTRIBUTE)].map(([, name = '', ...values]) => {
    return [name.toLowerCase(), utils.unescapeAll(values.join(''))] as const;
  });
  return new Map(pairs);
}

function pushHtmlImage(state: StateInline, attributes: Map<string, string>): void {
  const image = state.push('image', 'img', 0);
  image.attrSet('src', state.md.normalizeLink(attributes.get('src') ?? ''));
  image.attrSet('alt', '');
  image.children = [new state.Token('text', '', 0)];
  Object.assign(image.children[0] ?? {}, { content: attributes.get('alt') ?? '' });
  for (const side of ['width', 'height']) {
    const [, length] = /^(\d{1,4}%?)(px)?$/.exec(attributes.get(side) ?? '') ?? [];
    if (length) image.attrSet(side, length);
  }
}
