// Subtitles as WebVTT in UTF-8, which is all that a browser's player takes.

import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { inBatches } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import { TEXT } from '../../http/headers.ts';
import type { Entry } from '../../store/gate/place.ts';
import { withReader } from '../../store/reading/files.ts';

type Cue = { start: string; end: string; lines: string[] };

/** `00:01:02,500 --> 00:01:04,000`, and the sloppier forms that players accept. */
const SUBRIP_TIME = /(?:\d{1,3}:)?\d{1,2}:\d{1,2}(?:[,.]\d{1,3})?/.source;
const SUBRIP_TIMING = new RegExp(`^(${SUBRIP_TIME})\\s*-->\\s*(${SUBRIP_TIME})`);

export async function sendSubtitles(context: Context, file: Entry): Promise<void> {
  if (!/\.(srt|vtt)$/i.test(file.name)) {
    throw new Refusal('cannot-convert', 'Only a .srt or .vtt file can be read as subtitles');
  }
  const bytes = await withReader(file.realPath, async (reader) => {
    if (reader.stats.size <= LIMITS.subtitleBytes) return reader.readStart(LIMITS.subtitleBytes);
    const words = `Subtitles may have at most ${formatSize(LIMITS.subtitleBytes)}`;
    throw new Refusal('file-too-large', words);
  });

  const text = context.server.mediaTypes.decode(bytes).trimStart();
  const webVtt = text.startsWith('WEBVTT') ? text : await convertSubRip(text);
  return context.send(200, { ...TEXT, 'content-type': 'text/vtt; charset=utf-8' }, webVtt);
}

async function convertSubRip(text: string): Promise<string> {
  const cues = await readCues(text);
  if (text && cues.length === 0) throw new Refusal('cannot-convert', 'The file holds no subtitles');

  let webVtt = 'WEBVTT\n';
  for (const batch of inBatches(cues)) {
    webVtt += batch.map(writeCue).join('');
    await yieldToEventLoop();
  }
  return webVtt;
}

/** A cue starts at its timing, since real files lack blank lines and numbers, or have too many. */
async function readCues(text: string): Promise<Cue[]> {
  const cues: Cue[] = [];
  let previous = '';
  for (const batch of inBatches(text.split(/\r{0,2}\n|\r/))) {
    for (const line of batch.map((untrimmed) => untrimmed.trim())) {
      const [, start, end] = SUBRIP_TIMING.exec(line) ?? [];
      const lines = cues.at(-1)?.lines;
      if (start && end) {
        const followsItsNumber = /^\d+$/.test(previous);
        if (followsItsNumber) lines?.pop();
        cues.push({ start, end, lines: [] });
      } else if (line) lines?.push(line);
      previous = line;
    }
    await yieldToEventLoop();
  }
  return cues;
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
