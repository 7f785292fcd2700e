// Pairing the tags that a Markdown text has opened and closed as it liked.
//
// Each ends within whatever holds it, so that none reaches into the page around the text.

import type { Token as MarkdownToken } from 'markdown-it';

/** A `details` that is left open ends with its list item, its quote or the text. */
export function pairDetails(Token: typeof MarkdownToken, blocks: MarkdownToken[]): MarkdownToken[] {
  const paired: MarkdownToken[] = [];
  const openLevels: number[] = [];
  const close = () => {
    openLevels.pop();
    paired.push(new Token('details_close', 'details', -1));
  };

  for (const block of blocks) {
    while ((openLevels.at(-1) ?? -1) > block.level) close();
    if (block.type === 'details_close') {
      if (openLevels.at(-1) === block.level) close();
      continue;
    }
    if (block.type === 'details_open') {
      openLevels.push(block.level);
      block.nesting = 1;
    }
    paired.push(block);
  }
  while (openLevels.length) close();
  return paired;
}

/** Makes each pair of `html_open` and `html_close` a link or a style. The unpaired are left out. */
export function pairInlineTags(tokens: MarkdownToken[]): MarkdownToken[] {
  const open: MarkdownToken[] = [];
  for (const token of tokens) {
    if (token.type === 'html_open' || token.nesting === 1) open.push(token);
    else if (token.nesting === -1) open.length = open.findLastIndex(({ nesting }) => nesting === 1);
    else if (token.type === 'html_close') {
      const start = open.at(-1);
      if (start?.type !== 'html_open' || start.tag !== token.tag) continue;
      open.pop();
      const type = token.tag === 'a' ? 'link' : token.tag;
      Object.assign(start, { type: `${type}_open`, nesting: 1 });
      Object.assign(token, { type: `${type}_close`, nesting: -1 });
    }
  }
  return tokens.filter(({ type }) => type !== 'html_open' && type !== 'html_close');
}
