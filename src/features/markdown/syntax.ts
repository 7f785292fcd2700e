// What READMEs use beyond plain Markdown: front matter, comments and a few HTML tags.
//
// No HTML is passed on. A tag that is known here becomes a token, as if it had been written in
// Markdown, and any other stays text.

import type { MarkdownIt, StateBlock, StateInline } from 'markdown-it';

/** Between lines of `---` for YAML, or of `+++` for TOML. */
const FRONT_MATTER = /^(---|\+\+\+)[ \t]*\n(.*?)\n(?:\1|\.\.\.)[ \t]*(?:\n|$)/s;
const FRONT_MATTER_KEY = /^[\w"'.-][^\n:=]*(:( |$)|=)/;
const HTML_ATTRIBUTE = /\s+([a-z-]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'=<>`]+)))?/gi;
const HTML_TAG = RegExp(`<(/?)([a-z]+\\d?)((?:${HTML_ATTRIBUTE.source})*)\\s*/?>`, 'iy');
/** These only lay out what they hold. */
const LAYOUT_TAGS = /^(p|div|center|picture|source|h[1-6])$/;
const STYLE_TAGS = ['b', 'strong', 'i', 'em', 'code', 'kbd', 'sub', 'sup'];
const DETAILS_PARTS = /(<\/?details\b[^<>]*>|<summary\b[^<>]*>.*?<\/summary>)/is;

/** Prose between two rules stays: each line must be a key, or belong to one. */
export function removeFrontMatter(source: string): string {
  const text = source.replace(/\r\n?/g, '\n');
  const [whole = '', , body = ''] = FRONT_MATTER.exec(text) ?? [];
  const keys = body.split('\n').filter((line) => !/^($|[\s#[\]]|- )/.test(line));
  const isFrontMatter = keys.length > 0 && keys.every((line) => FRONT_MATTER_KEY.test(line));
  return isFrontMatter ? text.slice(whole.length) : text;
}

export function addReadmeSyntax(parser: MarkdownIt): void {
  const endsOthers = { alt: ['paragraph', 'reference', 'blockquote'] };
  parser.block.ruler.before('heading', 'comment', skipCommentBlock, endsOthers);
  parser.block.ruler.before('heading', 'details', readDetailsLine, endsOthers);
  parser.block.ruler.before('heading', 'html_heading', readHtmlHeading, endsOthers);
  parser.inline.ruler.before('html_inline', 'comment', skipInlineComment);
  parser.inline.ruler.before('html_inline', 'known_tag', readKnownTag);
}

function readMarkdownLine({ src, bMarks, tShift, eMarks }: StateBlock, line: number): string {
  return src.slice((bMarks[line] ?? 0) + (tShift[line] ?? 0), eMarks[line]);
}

/** A comment with lines of its own may hold blank ones, and anything else. */
function skipCommentBlock(state: StateBlock, first: number, end: number, onlyAsks: boolean) {
  if (!readMarkdownLine(state, first).startsWith('<!--')) return false;
  const endsOutside = (line: string) => line.lastIndexOf('-->') > line.lastIndexOf('<!--');
  let last = first;
  while (last < end && !endsOutside(readMarkdownLine(state, last))) last++;
  if (last === end) return false;

  const rest = state.getLines(first, last + 1, state.blkIndent, false).replace(/<!--.*?-->/gs, '');
  if (last === first && rest.trim()) return false;
  if (onlyAsks) return true;
  pushInlineBlock(state, 'paragraph', 'p', rest);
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
  // A summary may be indented as deep as code, and may have several lines.
  const takesNext = () =>
    /<summary\b/i.test(text + readMarkdownLine(state, next)) && !/<\/summary>/i.test(text);
  while (next < end && !state.isEmpty(next) && takesNext()) {
    text += `\n${readMarkdownLine(state, next++)}`;
  }
  for (const part of text.split(DETAILS_PARTS)) {
    const [, summary] = /^<summary\b[^<>]*>(.*)<\/summary>$/is.exec(part) ?? [];
    if (summary !== undefined) pushInlineBlock(state, 'summary', 'summary', summary);
    else if (/^<\/details\b[^<>]*>$/i.test(part)) state.push('details_close', 'details', 0);
    else if (/^<details\b[^<>]*>$/i.test(part)) {
      const token = state.push('details_open', 'details', 0);
      if (/\sopen\b/i.test(part)) token.attrSet('open', '');
    } else pushInlineBlock(state, 'paragraph', 'p', part);
  }
  state.line = next;
  return true;
}

/** `<h1 align="center">Title</h1>`, on lines of its own. */
function readHtmlHeading(state: StateBlock, first: number, end: number, onlyAsks: boolean) {
  if (!/^<h[1-6]\b/i.test(readMarkdownLine(state, first))) return false;
  for (let next = first + 1; next <= end && !state.isEmpty(next - 1); next++) {
    const text = state.getLines(first, next, state.blkIndent, false).trim();
    const [, tag, content = ''] = /^<(h[1-6])\b[^<>]*>(.*)<\/\1>$/is.exec(text) ?? [];
    if (!tag) continue;
    if (onlyAsks) return true;
    pushInlineBlock(state, 'heading', tag.toLowerCase(), content);
    state.line = next;
    return true;
  }
  return false;
}

function pushInlineBlock(state: StateBlock, type: string, tag: string, text: string): void {
  if (!text.trim()) return;
  state.push(`${type}_open`, tag, 1);
  Object.assign(state.push('inline', '', 0), { content: text.trim(), children: [] });
  state.push(`${type}_close`, tag, -1);
}

/** `a` and the tags for styles become `html_open` and `html_close`, which may be unpaired. */
function readKnownTag(state: StateInline, onlyAsks: boolean): boolean {
  HTML_TAG.lastIndex = state.pos;
  const [whole, slash, name = '', attributeText = ''] = HTML_TAG.exec(state.src) ?? [];
  const tag = name.toLowerCase();
  const isKnown = ['br', 'img', 'a', ...STYLE_TAGS].includes(tag) || LAYOUT_TAGS.test(tag);
  if (!whole || !isKnown || state.pos + whole.length > state.posMax) return false;
  state.pos += whole.length;
  if (onlyAsks || LAYOUT_TAGS.test(tag)) return true;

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
