// What kind of content a file has, by its name and its first bytes.

import { isAscii, isUtf8 } from 'node:buffer';
import { LRUCache } from 'lru-cache';
import { KiB, LIMITS } from '../../base/limits.ts';
import { findUtf16 } from '../../base/text.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { type Kind, kindOfName } from '../../pages/kinds.ts';
import { type FileReader, readStartOfFile } from '../../store/reading/files.ts';

declare module 'fastify' {
  interface FastifyInstance {
    mediaTypes: MediaTypes;
  }
}

/** How many characters must look like UTF-16, in a file that may be no text at all. */
const UTF16_EVIDENCE = 4;
const UTF8_MARK = 'efbbbf';

/** Tells a file's media type, and the encoding that a text really has. */
export class MediaTypes {
  private readonly library: typeof import('@fastify/send');
  private readonly guessEncodings: (bytes: Buffer) => { name: string }[];
  /** Without it, a PROPFIND of 10,000 files is about 5% slower. */
  private readonly typesByExtension = new LRUCache<string, string>({
    max: 1000,
    memoMethod: (extension) => this.library.mime.getType(extension) ?? 'application/octet-stream',
  });

  static async load(): Promise<MediaTypes> {
    const [send, chardet] = await Promise.all([import('@fastify/send'), import('chardet')]);
    return new MediaTypes(send.default, chardet.default.analyse);
  }

  private constructor(library: MediaTypes['library'], guess: MediaTypes['guessEncodings']) {
    this.library = library;
    this.guessEncodings = guess;
  }

  byName(name: string): string {
    const dot = name.lastIndexOf('.');
    return this.typesByExtension.memo(dot > 0 ? name.slice(dot + 1) : '');
  }

  /** As much of a file's start as `describe` needs. */
  async readSample(name: string, reader: FileReader): Promise<Buffer> {
    const type = this.byName(name);
    const sample = await reader.readStart(isUncertainType(type) ? LIMITS.textSampleBytes : 0);
    const isText = this.library.isUtf8MimeType(this.findType(name, sample));
    return isText ? reader.readStart(LIMITS.encodingSampleBytes) : sample;
  }

  /** The Content-Type. A text gets the charset of its sample, unless it declares its own. */
  describe(name: string, size: number, sample: Buffer): string {
    const type = this.findType(name, sample);
    if (!this.library.isUtf8MimeType(type)) return type;
    if (declaresEncoding(type, sample)) return type;
    return `${type}; charset=${this.findEncoding(sample, sample.length === size)}`;
  }

  /** The encoding of a file that is read as text, whatever its media type is. */
  async readEncoding(reader: FileReader): Promise<string> {
    const sample = await reader.readStart(LIMITS.encodingSampleBytes);
    const isWhole = sample.length === reader.stats.size;
    return findDeclaredEncoding(sample) ?? this.findEncoding(sample, isWhole);
  }

  /** A whole file's text, without its byte-order mark. */
  decode(bytes: Buffer): string {
    const decoder = new TextDecoder(this.findEncoding(bytes, true));
    // Unless it streams, some versions of Node read windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  }

  private findType(name: string, sample: Buffer): string {
    const type = this.byName(name);
    const isText = isUncertainType(type) && sample.length > 0 && looksLikeText(sample);
    return isText ? 'text/plain' : type;
  }

  private findEncoding(sample: Buffer, isWhole: boolean): string {
    const utf16 = findUtf16(sample, UTF16_EVIDENCE);
    if (utf16) return utf16;
    if (sample.toString('hex', 0, 3) === UTF8_MARK) return 'utf-8';

    // A part of a file may end inside a character, so its last character is left out.
    const end = isWhole ? undefined : sample.findLastIndex((byte) => byte >> 6 !== 0b10);
    const isBinary = sample.includes(0);
    if (isBinary || isUtf8(sample.subarray(0, end))) return 'utf-8';

    let start = 0;
    while (isAscii(sample.subarray(start, start + KiB))) start += KiB;
    if (isDamagedUtf8(sample.subarray(start, end))) return 'utf-8';
    return this.guessLegacyEncoding(sample.subarray(start, start + 16 * KiB));
  }

  private guessLegacyEncoding(sample: Buffer): string {
    for (const { name } of this.guessEncodings(keepOwnScript(sample))) {
      const encoding = attempt(() => new TextDecoder(name).encoding);
      if (encoding === 'iso-8859-7') return chooseGreekEncoding(sample);
      if (encoding && !encoding.startsWith('utf-')) return encoding;
    }
    return 'windows-1252';
  }
}

/**
 * One bad byte beside any valid sequence counts as damage, and each further one needs four more.
 * A legacy text has a few valid sequences by chance, and far more bytes that are not.
 */
function isDamagedUtf8(sample: Buffer): boolean {
  const others = sample.toString('utf8', 0, 64 * KiB).replace(/[\0-\x7f]+/g, '');
  const valid = others.replaceAll('\ufffd', '').length;
  const invalid = others.length - valid;
  return valid > 4 * (invalid - 1);
}

/** In a text of another script than Latin, the words in ASCII would outweigh its own. */
function keepOwnScript(sample: Buffer): Buffer {
  const text = sample.toString('latin1');
  const count = (pattern: RegExp) => text.match(pattern)?.join('').length ?? 0;
  const isOtherScript = count(/[\x80-\xff]{4,}/g) > count(/[\x80-\xff]/g) / 2;
  if (!isOtherScript) return sample;
  const words = text.split(/[ \r\n]+/).filter((word) => /[\x80-\xff]/.test(word));
  return Buffer.from(` ${words.join(' ')} `, 'latin1');
}

/** Their letters differ only in Ά. Where Windows has that, ISO has an apostrophe. */
function chooseGreekEncoding(sample: Buffer): string {
  const isIso = /\xb6|[\xdc-\xfe]\xa2/.test(sample.toString('latin1'));
  return isIso ? 'iso-8859-7' : 'windows-1253';
}

/** `.ts` is the extension of TypeScript as well as of video. */
function isUncertainType(type: string): boolean {
  return type === 'application/octet-stream' || type === 'video/mp2t';
}

/** Text has no control characters but tabs, line ends, and those that a terminal's log has. */
function looksLikeText(sample: Buffer): boolean {
  const isBinaryByte = (byte: number) => byte < 7 || (byte > 13 && byte < 32 && byte !== 27);
  return (
    findUtf16(sample, UTF16_EVIDENCE) !== undefined ||
    !sample.subarray(0, LIMITS.textSampleBytes).some(isBinaryByte)
  );
}

/** A file's kind. Given its real path, its content decides whether it is text. */
export async function findKind(name: string, realPath: string | undefined): Promise<Kind> {
  const kind = kindOfName(name);
  if (!realPath || (kind !== 'text' && kind !== 'file')) return kind;
  const sample = await readStartOfFile(realPath, LIMITS.textSampleBytes).catch(ignore);
  if (!sample?.length) return kind;
  return looksLikeText(sample) ? 'text' : 'file';
}

/** What XML or CSS says of itself. If that can be read as ASCII, it is not UTF-16. */
function findDeclaredEncoding(sample: Buffer): string | undefined {
  const start = sample.toString('latin1', 0, KiB);
  const label = /^(?:<\?xml[^>]*encoding\s*=\s*|@charset )["']([\w-]+)/.exec(start)?.[1];
  const encoding = label && attempt(() => new TextDecoder(label).encoding);
  return encoding?.startsWith('utf-16') ? undefined : encoding;
}

/** A charset in the header would beat such a declaration. */
function declaresEncoding(type: string, sample: Buffer): boolean {
  if (!/html|xml|css/.test(type)) return false;
  const start = sample.toString('latin1', 0, KiB);
  return /<meta\s[^>]*charset|^<\?xml[^>]*encoding|^@charset "/i.test(start);
}
