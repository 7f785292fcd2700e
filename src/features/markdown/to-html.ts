// Turning Markdown into HTML that is safe inside the page.
//
// Some texts take seconds, so only the child process runs this.

import type { MarkdownIt, Token as MarkdownToken } from 'markdown-it';
import { LIMITS } from '../../base/limits.ts';
import { findLinkUrl, findPictureUrl, type MarkdownFolder, toHeadingId } from './addresses.ts';

/** Throws for a text that would make too much HTML. */
type MarkdownToHtml = (text: string, folder: MarkdownFolder | undefined) => string;

/** A table's short rows are filled up, so a few lines can make millions of cells. Each takes 3. */
const MAX_BLOCK_TOKENS = 150_000;
/** Any further picture becomes a link. */
const MAX_MARKDOWN_PICTURES = 500;
/** How many times longer than the longest text its HTML may be. */
const MAX_HTML_GROWTH = 4;

export async function loadMarkdownToHtml(): Promise<MarkdownToHtml> {
  const { default: Parser } = await import('markdown-it');
  const parser = new Parser({ html: false, linkify: true });
  configureMarkdownIt(parser);

  return (text, folder) => {
    const blocks = parser.parse(text, {});
    new MarkdownAdapter(Parser.Token, folder).adaptBlocks(blocks);
    const html = parser.renderer.render(blocks, parser.options, {});
    checkHtmlLength(html.length);
    return html;
  };
}

function configureMarkdownIt(parser: MarkdownIt): void {
  parser.linkify.set({ fuzzyLink: false }); // Or `notes.md` would be a site in Moldova.
  parser.validateLink = () => true; // `MarkdownAdapter` judges every address.
  parser.block.State = class extends parser.block.State {
    override push(type: string, tag: string, nesting: MarkdownToken['nesting']): MarkdownToken {
      if (this.tokens.length > MAX_BLOCK_TOKENS) throw new RangeError('Too many blocks');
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
  if (length > MAX_HTML_GROWTH * LIMITS.markdownBytes) throw new RangeError('Too much HTML');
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
      if (block.children) block.children = this.adaptInline(block.children);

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

  /** A link that may not be followed leaves its text. */
  private adaptInline(tokens: MarkdownToken[]): MarkdownToken[] {
    // An address in angle brackets is a link even inside another link.
    const areOpenLinksKept: boolean[] = [];
    return tokens.flatMap((token) => {
      const isInLink = areOpenLinksKept.includes(true);
      if (token.type === 'image') return this.adaptPicture(token, isInLink);
      if (token.type === 'link_close') return areOpenLinksKept.pop() ? token : [];
      if (token.type !== 'link_open') return token;
      const isKept = !isInLink && this.adaptLink(token);
      areOpenLinksKept.push(isKept);
      return isKept ? token : [];
    });
  }

  /** False if it may not be followed. */
  private adaptLink(link: MarkdownToken): boolean {
    const url = findLinkUrl(String(link.attrGet('href')), this.folder);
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
    if (url && this.pictures < MAX_MARKDOWN_PICTURES) {
      this.pictures++;
      picture.attrSet('src', url);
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

  /** One long reference can be used thousands of times. This stops it before it fills the memory. */
  private countAttributes({ attrs }: MarkdownToken): void {
    for (const [, value] of attrs ?? []) this.attributesLength += String(value).length;
    checkHtmlLength(this.attributesLength);
  }
}

function plainTextOf(token: MarkdownToken | undefined): string {
  return token?.children?.map(({ content }) => content).join('') ?? '';
}
