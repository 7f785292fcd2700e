// Reading a text file as it is now.

import { fetchFresh, unlessStatus } from './fetch-fresh.ts';

/** `content` is the file's first bytes. `version` is its ETag. */
export type TextFile = { content: Uint8Array; size: number; encoding: string; version: string };

export async function readTextFile(url: string, maxBytes: number): Promise<TextFile> {
  const range = `bytes=0-${maxBytes - 1}`;
  const start = await fetchFresh('GET', url, { range }).catch(unlessStatus(416));
  // An empty file has no range.
  const { headers, bytes } = start ?? (await fetchFresh('GET', url));
  return {
    content: bytes.subarray(0, maxBytes),
    size: Number(headers.get('content-range')?.split('/')[1] ?? bytes.length),
    encoding: headers.get('file-server-encoding') ?? 'utf-8',
    // A proxy that compresses marks the ETag as weak.
    version: headers.get('etag')?.replace('W/', '') ?? '',
  };
}
