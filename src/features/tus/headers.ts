// Reading and writing the headers of tus.

import { isUtf8 } from 'node:buffer';
import { LIMITS } from '../../base/limits.ts';
import { protocolError, Refusal } from '../../base/refusal.ts';
import { encodeNames } from '../../common/urls.ts';
import { formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import type { ResponseHeaders } from '../../http/headers.ts';
import { parseTime } from '../../http/parameters.ts';
import { bodyTooLong } from '../../store/uploads/receiving.ts';
import type { TusUpload } from '../../store/uploads/records.ts';
import { reportedNames } from '../upload.ts';

const TUS_BODY = 'application/offset+octet-stream';

export async function describeUpload(
  context: Context,
  upload: TusUpload,
): Promise<ResponseHeaders> {
  const { offset, size, expires, names, saved, receipt } = upload;
  const headers = { 'cache-control': 'no-store', 'upload-offset': offset, 'upload-length': size };
  if (!saved) return { ...headers, 'upload-expires': new Date(expires).toUTCString() };

  const file = await context.gate.resolveExact(saved);
  const path = encodeNames(reportedNames(file, names, saved));
  const isToldOfDuplicate = Boolean(upload.isTwin) && file.rights.includes('read');
  return {
    ...headers,
    ...describeSaved(path, isToldOfDuplicate),
    ...(receipt && { 'file-server-receipt': receipt }),
  };
}

export function describeSaved(encodedPath: string, wasThere: boolean): ResponseHeaders {
  return {
    'file-server-saved': encodedPath,
    ...(wasThere && { 'file-server-already-there': '1' }),
  };
}

export function checkTusBody({ request: { headers } }: Context, maxBytes: number): void {
  if (headers['content-type'] !== TUS_BODY) {
    throw protocolError('unsupported-body', `The type must be ${TUS_BODY}`);
  }
  if (Number(headers['content-length']) > maxBytes) throw bodyTooLong();
}

export function parseByteCount(text: unknown, header: string): number {
  if (/^\d{1,15}$/.test(String(text))) return Number(text);
  throw protocolError('bad-request', `${header} must be a number of bytes`);
}

export function parseMetadata(header: string) {
  const values = splitMetadata(header);
  const read = (key: string) => {
    const bytes = values.get(key);
    if (bytes && !isUtf8(bytes)) throw new Refusal('bad-request', `The ${key} is not valid UTF-8`);
    return bytes?.toString();
  };

  const filename = read('filename');
  const key = read('key');
  if (!filename) throw malformedMetadata();
  if (key !== undefined && key.length < LIMITS.tusKeyLength) {
    throw new Refusal('bad-request', `A key has ${LIMITS.tusKeyLength} characters or more`);
  }

  // Uppy's path ends in the file's own name, and is "null" for a file that is in no folder.
  const uppyFolders = read('relativePath')?.split('/').slice(0, -1) ?? [];
  const folders = [...(read('folder')?.split('/') ?? []), ...uppyFolders].filter(Boolean);
  const names = [...folders, filename.slice(filename.lastIndexOf('/') + 1)];
  const mtime = parseTime(read('mtime'), 1, 'mtime must be a time in milliseconds');
  const sha256 = read('file-server-sha256')?.toLowerCase();
  if (sha256 !== undefined && !/^[0-9a-f]{64}$/.test(sha256)) {
    throw new Refusal('bad-request', 'file-server-sha256 must have 64 hex digits');
  }
  const keptFolders = parseKeptFolders(read('file-server-within'), folders);
  return { names, key, mtime, sha256, keptFolders, once: parseOnce(read('file-server-once')) };
}

/** How many of the upload's folders are not to be made if they are missing. */
function parseKeptFolders(within: string | undefined, folders: string[]): number | undefined {
  const kept = within?.split('/').filter(Boolean);
  if (!kept || kept.every((name, index) => name === folders[index])) return kept?.length;
  throw new Refusal('bad-request', 'file-server-within must be the folder, or one above it');
}

/** What shows that the folder has the file already: its `bytes`, or also its size and `time`. */
function parseOnce(text: string | undefined): 'bytes' | 'time' | undefined {
  if (text === undefined || text === 'bytes' || text === 'time') return text;
  throw new Refusal('bad-request', 'file-server-once can be: bytes, time');
}

function splitMetadata(header: string): Map<string, Buffer> {
  if (header.length > LIMITS.tusMetadataBytes) throw malformedMetadata();
  const values = new Map<string, Buffer>();
  for (const pair of header.split(',')) {
    const [, key, value = ''] = /^([!-~]+)(?: ([A-Za-z0-9+/]+={0,2}))?$/.exec(pair.trim()) ?? [];
    if (!key || values.has(key)) throw malformedMetadata();
    values.set(key, Buffer.from(value, 'base64'));
  }
  return values;
}

function malformedMetadata(): Refusal {
  const size = formatSize(LIMITS.tusMetadataBytes);
  const hint = `Upload-Metadata must be up to ${size} of "key base64" pairs, with a filename`;
  return protocolError('bad-request', hint);
}
