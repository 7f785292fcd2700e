// Subtitles as WebVTT in UTF-8, which is all that a browser's player takes.

import { BATCH_SIZE, yieldToRequests } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { type Lease, SharedWork } from '../../base/memory.ts';
import { Refusal } from '../../base/refusal.ts';
import { isSubtitlesName } from '../../common/pictures.ts';
import { formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import { TEXT } from '../../http/headers.ts';
import type { Entry } from '../../store/gate/place.ts';
import { withReader } from '../../store/reading/files.ts';

type Cue = { start: string; end: string; lines: string[] };

/** `00:01:02,500 --> 00:01:04,000`, and the sloppier forms that players accept. */
const SUBRIP_TIME = /(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[,.]\d{1,3})?/.source;
const SUBRIP_TIMING = new RegExp(`^(${SUBRIP_TIME})\\s*-->\\s*(${SUBRIP_TIME})`);

const sharedSubtitles = new SharedWork<string>();

export async function sendSubtitles(context: Context, file: Entry): Promise<void> {
  if (!isSubtitlesName(file.name)) {
    throw new Refusal('cannot-convert', 'Only a .srt or .vtt file can be read as subtitles');
  }
  const lease = context.lease('subtitles', file);
  const webVtt = await sharedSubtitles.join(file.realPath, lease, () =>
    readAsWebVtt(context, file, lease),
  );
  // It is copied, and compressed in one piece, which few should do at a time.
  await context.lease('answers', file).grow(8 * webVtt.length);
  return context.send(200, { ...TEXT, 'content-type': 'text/vtt; charset=utf-8' }, webVtt);
}

async function readAsWebVtt({ server }: Context, file: Entry, lease: Lease): Promise<string> {
  const bytes = await withReader(file.realPath, async (reader) => {
    if (reader.stats.size > LIMITS.subtitleBytes) {
      const words = `Subtitles may have at most ${formatSize(LIMITS.subtitleBytes)}`;
      throw new Refusal('file-too-large', words);
    }
    await lease.grow(5 * reader.stats.size); // Its bytes, its text and the result.
    return reader.readStart(LIMITS.subtitleBytes);
  });
  const text = server.mediaTypes.decode(bytes).trimStart();
  return text.startsWith('WEBVTT') ? text : convertSubRip(text);
}

/** A cue starts at its timing, since real files lack blank lines and numbers, or have too many. */
async function convertSubRip(text: string): Promise<string> {
  const pieces = ['WEBVTT\n'];
  const cues: Cue[] = [];
  let previous = '';
  let count = 0;
  for (const [untrimmed] of text.matchAll(/[^\r\n]*(?:\r{0,2}\n|\r|$)/g)) {
    const line = untrimmed.trim();
    const [, start, end] = SUBRIP_TIMING.exec(line) ?? [];
    const lines = cues.at(-1)?.lines;
    if (start && end) {
      const followsItsNumber = /^\d+$/.test(previous);
      if (followsItsNumber) lines?.pop();
      cues.push({ start, end, lines: [] });
    } else if (line) lines?.push(line);
    previous = line;

    if (++count % BATCH_SIZE > 0) continue;
    const finished = cues.splice(0, cues.length - 1);
    pieces.push(finished.map(writeCue).join(''));
    await yieldToRequests();
  }
  if (text && cues.length === 0) throw new Refusal('cannot-convert', 'The file holds no subtitles');
  return [...pieces, ...cues.map(writeCue)].join('');
}

function writeCue({ start, end, lines }: Cue): string {
  const text = lines.join('\n');
  // It was moved there to keep clear of writing in the picture.
  const place = /\{\\an[789]/.test(text) ? ' line:0' : '';
  return `\n${writeCueTime(start)} --> ${writeCueTime(end)}${place}\n${writeCueText(text)}\n`;
}

function writeCueTime(time: string): string {
  const [clock = '', fraction = ''] = time.split(/[,.]/);
  const fields = ['0', ...clock.split(':')].slice(-3).map((field) => field.padStart(2, '0'));
  return `${fields.join(':')}.${fraction.padEnd(3, '0')}`;
}

/** Italics, bold and underlining stay. Other styling goes, and any other `<` is text. */
function writeCueText(text: string): string {
  return text
    .replace(/\{\\[^{}]*\}|<\/?font\b[^<>]*>/gi, '')
    .replace(/\\N|<br ?\/?>/g, '\n')
    .replace(/<\/?[ibu]>|</gi, (tag) => (tag === '<' ? '&lt;' : tag.toLowerCase()))
    .replaceAll('-->', '--&gt;')
    .replace(/\n{2,}/g, '\n')
    .trim();
}
