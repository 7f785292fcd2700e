// Reading parts of a file on the server.

import { MAX_PART_BYTES } from '../limits.ts';
import { fetchOwn, identifyPage } from '../requests.ts';

/** Small reads tend to follow each other, so a request asks for at least this. */
const MIN_PART_BYTES = 8192;

export class RemoteFile {
  private readonly url: string;
  private readonly signal: AbortSignal | null;
  private readonly parts: { start: number; end: number; content: ArrayBuffer }[] = [];

  constructor(url: string, signal?: AbortSignal) {
    this.url = url;
    this.signal = signal ?? null;
  }

  /** Fewer bytes come where the file ends. Rejects if it starts past the end. */
  async read(start: number, length: number): Promise<ArrayBuffer> {
    const known = this.parts.find((part) => part.start <= start && start + length <= part.end);
    const part = known ?? (await this.fetchPart(start, Math.max(length, MIN_PART_BYTES)));
    return part.content.slice(start - part.start, start - part.start + length);
  }

  /** One character for each byte. */
  async readLetters(start: number, length: number): Promise<string> {
    return String.fromCharCode(...new Uint8Array(await this.read(start, length)));
  }

  /** An unsigned number of four bytes, the highest first. */
  async readNumber(start: number): Promise<number> {
    return new DataView(await this.read(start, 4)).getUint32(0);
  }

  private async fetchPart(start: number, length: number) {
    if (length > MAX_PART_BYTES) throw new Error('The part is too large');
    const end = start + length;
    const headers = { ...identifyPage(), range: `bytes=${start}-${end - 1}` };
    const answer = await fetchOwn(this.url, { headers, signal: this.signal, cache: 'no-store' });
    // A proxy that knows no ranges would send the whole file.
    if (answer.status !== 206) {
      await answer.body?.cancel();
      throw new Error('The part was not sent');
    }
    const part = { start, end, content: await answer.arrayBuffer() };
    this.parts.push(part);
    return part;
  }
}
