// Headers that many answers share.

import { encodeName } from '../common/urls.ts';

export const TEXT = { 'content-type': 'text/plain; charset=utf-8', 'cache-control': 'no-store' };
export const JSON_TEXT = { ...TEXT, 'content-type': 'application/json; charset=utf-8' };

export const TUS_VERSION = '1.0.0';

/** RFC 6266: a plain name for old clients, then the real one. */
export function attachmentHeader(name: string): string {
  const plain = name.replace(/[^ -~]|["\\%]/g, '_');
  return `attachment; filename="${plain}"; filename*=UTF-8''${encodeName(name)}`;
}

export type ResponseHeaders = Record<string, string | number>;
