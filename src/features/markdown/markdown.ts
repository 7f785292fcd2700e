// A Markdown file as HTML: by itself, on its own page, and as a folder's README.

import { waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { ignore } from '../../common/attempt.ts';
import { isMarkdownName } from '../../common/markdown.ts';
import { formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import { PAGE_HEADERS } from '../../http/pages.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { withReader } from '../../store/reading/files.ts';
import { findListedEntry } from '../../store/reading/folders.ts';
import { findKind } from '../browse/media-types.ts';
import type { Row } from '../browse/rows.ts';
import { MarkdownQueue } from './renderer.ts';
import type { MarkdownFolder } from './to-html.ts';

/** For whoever opens the fragment directly. Its pictures load, and its links can be followed. */
const FRAGMENT_POLICY =
  'sandbox allow-same-origin allow-popups allow-popups-to-escape-sandbox; ' +
  "default-src 'none'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'";

const markdownQueue = new MarkdownQueue();

export async function sendMarkdown(context: Context, file: Entry): Promise<void> {
  const html = await renderMarkdown(context, file);
  return context.send(200, { ...PAGE_HEADERS, 'content-security-policy': FRAGMENT_POLICY }, html);
}

/** Of several that differ in case, `README.md` comes first. */
export function findReadmeName(rows: Row[]): string | undefined {
  const readmes = rows.filter(({ name, isFolder }) => !isFolder && /^readme\.md$/i.test(name));
  return readmes.map((row) => row.name).sort()[0];
}

export async function renderReadme(context: Context, folder: Entry, name: string | undefined) {
  const file = name && (await findListedEntry(context.gate, folder, name).catch(ignore));
  return file ? renderMarkdownForPage(context, file) : undefined;
}

/** Nothing if it is refused or has to queue for long, since the page must show all the same. */
export function renderMarkdownForPage(context: Context, file: Entry): Promise<string | undefined> {
  return waitAtMost(2 * LIMITS.markdownMs, renderMarkdown(context, file).catch(ignore));
}

async function renderMarkdown(context: Context, file: Entry): Promise<string> {
  // Its bytes, and its HTML as a text, in a page, and on the way out.
  await context.lease('markdown', file).grow(16 * Math.min(file.stats.size, LIMITS.markdownBytes));
  const job = { bytes: await readMarkdown(file), folder: findMarkdownFolder(context, file) };
  const result = await markdownQueue.render(job);
  if (result.kind !== 'made') {
    throw new Refusal('cannot-convert', 'This text is too complex to be formatted');
  }
  return result.html;
}

async function readMarkdown({ name, realPath, stats }: Entry): Promise<Buffer> {
  const isMarkdown =
    isMarkdownName(name) && (!stats.size || (await findKind(name, realPath)) === 'text');
  if (!isMarkdown) throw new Refusal('cannot-convert', 'Only a Markdown file can be formatted');

  return withReader(realPath, async (reader) => {
    if (reader.stats.size <= LIMITS.markdownBytes) return reader.readStart(LIMITS.markdownBytes);
    const words = `A text of over ${formatSize(LIMITS.markdownBytes)} is not formatted`;
    throw new Refusal('cannot-convert', words);
  });
}

/** Nothing for a sender who was given this file alone. */
function findMarkdownFolder({ base }: Context, { parent }: Entry): MarkdownFolder | undefined {
  if (parent?.rights.includes('read')) return { top: `${base}/browse/`, names: namesOf(parent) };
}
