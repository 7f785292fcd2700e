// Turning Markdown into HTML that is safe inside the page.
//
// Some texts take seconds, so only the child process runs this.

import type { MarkdownIt, Token as MarkdownToken } from 'markdown-it';
import { LIMITS } from '../../base/limits.ts';
import { attempt } from '../../common/attempt.ts';
import { isMarkdownName } from '../../common/markdown.ts';
import { hasThumbnail } from '../../common/pictures.ts';
import { encodeNames } from '../../common/urls.ts';
import { kindOfName } from '../../pages/kinds.ts';
import { pairDetails, pairInlineTags } from './pairing.ts';
import { addReadmeSyntax, removeFrontMatter } from './syntax.ts';

/** Throws for a text that would make too much HTML. */
type MarkdownToHtml = (text: string, folder: MarkdownFolder | undefined) => string;

export async function loadMarkdownToHtml(): Promise<MarkdownToHtml> {
  const { default: Parser } = await import('markdown-it');
  const parser = new Parser({ html: false, linkify: true });
  configureMarkdownIt(parser);

  return (text, folder) => {
    const blocks = pairDetails(Parser.Token, parser.parse(removeFrontMatter(text), {}));
    new MarkdownAdapter(Parser.Token, folder).adaptBlocks(blocks);
    const html = parser.renderer.render(blocks, parser.options, {});
    checkHtmlLength(html.length);
    return html;
  };
}

function configureMarkdownIt(parser: MarkdownIt): void {
  addReadmeSyntax(parser);
  parser.linkify.set({ fuzzyLink: true }); // For `www.`. The adapter takes back the others.
  parser.validateLink = () => true; // `MarkdownAdapter` judges every address.
  parser.block.State = class extends parser.block.State {
    override push(type: string, tag: string, nesting: MarkdownToken['nesting']): MarkdownToken {
      if (this.tokens.length > LIMITS.markdownTokens) throw new RangeError('Too many blocks');
      return super.push(type, tag, nesting);
    }
  };

  // What is too wide scrolls by itself, and the keyboard must be able to reach that.
  const { rules } = parser.renderer;
  rules.table_open = () => '<div class="wide" tabindex="0"><table>\n';
  rules.table_close = () => '</table></div>\n';
  rules.fence = (tokens, index) => {
    const code = parser.utils.escapeHtml(tokens[index]?.content ?? '');
    return `<pre tabindex="0"><code>${code}</code></pre>\n`;
  };
  rules.code_block = rules.fence;
}

function checkHtmlLength(length: number): void {
  if (length > LIMITS.markdownHtmlGrowth * LIMITS.markdownBytes) {
    throw new RangeError('Too much HTML');
  }
}

/** Fits the tokens of one file to the page. */
class MarkdownAdapter {
  private readonly Token: typeof MarkdownToken;
  private readonly folder: MarkdownFolder | undefined;
  private readonly usesOfIds = new Map<string, number>();
  private pictures = 0;
  private attributesLength = 0;

  constructor(Token: typeof MarkdownToken, folder: MarkdownFolder | undefined) {
    this.Token = Token;
    this.folder = folder;
  }

  adaptBlocks(blocks: MarkdownToken[]): void {
    for (const [index, block] of blocks.entries()) {
      if (block.type === 'heading_open') this.nameHeading(block, blocks[index + 1]);
      if (block.children) block.children = this.adaptInline(pairInlineTags(block.children));
      const holder = blocks[index - 2];
      if (holder?.type === 'list_item_open') this.markTask(holder, block);

      // The page's policy allows no inline style, which is how a column is aligned.
      const style = block.attrGet('style');
      if (style) block.attrs = [['class', String(style).replace('text-align:', 'align-')]];
    }
  }

  private nameHeading(heading: MarkdownToken, content: MarkdownToken | undefined): void {
    const id = toHeadingId(plainTextOf(content));
    const uses = this.usesOfIds.get(id) ?? 0;
    this.usesOfIds.set(id, uses + 1);
    heading.attrSet('id', uses ? `${id}-${uses}` : id);
  }

  /** A list item that starts with `[ ]` or `[x]` gets a checkbox in its place. */
  private markTask(item: MarkdownToken, { content, children }: MarkdownToken): void {
    const [start, mark] = /^\[([ xX])\]\s/.exec(content) ?? [];
    const [text] = children ?? [];
    if (!start || !text?.content.startsWith(start)) return;

    const box = new this.Token('checkbox', 'input', 0);
    box.attrSet('type', 'checkbox');
    box.attrSet('disabled', '');
    box.attrSet('aria-label', 'Done');
    if (mark !== ' ') box.attrSet('checked', '');
    text.content = text.content.slice(start.length);
    children?.unshift(box);
    item.attrSet('class', 'task');
  }

  /** A link that may not be followed leaves its text. */
  private adaptInline(tokens: MarkdownToken[]): MarkdownToken[] {
    // An address in angle brackets is a link even inside another link.
    const areOpenLinksKept: boolean[] = [];
    return tokens.flatMap((token, index) => {
      const isInLink = areOpenLinksKept.includes(true);
      if (token.type === 'image') return this.adaptPicture(token, isInLink);
      if (token.type === 'link_close') return areOpenLinksKept.pop() ? token : [];
      if (token.type !== 'link_open') return token;
      const isKept =
        !isInLink && !isMistakenForSite(token, tokens[index + 1]) && this.adaptLink(token);
      areOpenLinksKept.push(isKept);
      return isKept ? token : [];
    });
  }

  /** False if it may not be followed. */
  private adaptLink(link: MarkdownToken): boolean {
    const anchor = link.attrGet('id');
    if (anchor) {
      link.attrSet('id', toHeadingId(String(anchor)));
      return true;
    }
    const url = findLinkUrl(String(link.attrGet('href') ?? ''), this.folder);
    if (!url) return false;

    link.attrSet('href', url);
    link.attrSet('rel', 'noopener noreferrer nofollow');
    const staysInPage = /^#|^\/.*\/$/.test(url);
    if (!staysInPage) link.attrSet('target', '_blank');
    this.countAttributes(link);
    return true;
  }

  /** A picture that may not be loaded leaves its description, as a link where that can be. */
  private adaptPicture(picture: MarkdownToken, isInLink: boolean): MarkdownToken[] {
    const address = String(picture.attrGet('src'));
    const url = findPictureUrl(address, this.folder);
    if (url && this.pictures < LIMITS.markdownPictures) {
      this.pictures++;
      // A GIF may move. For the others, the page's script sees to that.
      const isShrunk = hasThumbnail(url) && !/\.gif$/i.test(url);
      picture.attrSet('src', isShrunk ? `${url}?format=screen` : url);
      picture.attrSet('loading', 'lazy');
      this.countAttributes(picture);
      return [picture];
    }

    const text = new this.Token('text', '', 0);
    text.content = plainTextOf(picture) || 'Picture';
    const link = new this.Token('link_open', 'a', 1);
    link.attrSet('href', address);
    if (isInLink || !this.adaptLink(link)) return [text];
    return [link, text, new this.Token('link_close', 'a', -1)];
  }

  /** One long reference can be used thousands of times. This stops it before it fills memory. */
  private countAttributes({ attrs }: MarkdownToken): void {
    for (const [, value] of attrs ?? []) this.attributesLength += String(value).length;
    checkHtmlLength(this.attributesLength);
  }
}

/** `notes.md` is no site in Moldova. Without a scheme, only `www.` or an `@` makes a link. */
function isMistakenForSite({ markup }: MarkdownToken, text: MarkdownToken | undefined): boolean {
  return markup === 'linkify' && !/^(www\.|[a-z]+:|[^/]+@)/i.test(text?.content ?? '');
}

function plainTextOf(token: MarkdownToken | undefined): string {
  return token?.children?.map(({ content }) => content).join('') ?? '';
}

/** The folder that a file stands in. `top` is the URL of the sender's top folder. */
export type MarkdownFolder = { top: string; names: string[] };

/** No id of the page starts with this, so no heading can take the place of one. */
const HEADING_ID_START = 'section-';

/** As GitHub makes it, so that a table of contents that was written for it works. */
function toHeadingId(text: string): string {
  const kept = text.toLowerCase().replace(/[^\p{L}\p{M}\p{N} _-]/gu, '');
  return HEADING_ID_START + kept.replaceAll(' ', '-');
}

/** A heading, another site, or an entry of the share. Nothing for any other address. */
function findLinkUrl(address: string, folder: MarkdownFolder | undefined) {
  if (/^(https?:\/\/|mailto:|tel:)/i.test(address)) return address;
  const [path = '', fragment = ''] = address.split('#', 2);
  const heading = attempt(() => decodeURIComponent(fragment));
  const toHeading = heading ? `#${encodeURIComponent(toHeadingId(heading))}` : '';
  if (!path) return toHeading;
  const url = findSharedUrl(path, folder);
  return url && isMarkdownName(url) ? url + toHeading : url;
}

/** A browser loads it unasked, so it must be in the share, and have a picture's name. */
function findPictureUrl(address: string, folder: MarkdownFolder | undefined) {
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
