// `--cors`: what the pages of other origins may do, as options for @fastify/cors.

import type { FastifyCorsOptions } from '@fastify/cors';
import type { FastifyRequest } from 'fastify';
import { LIMITS } from '../base/limits.ts';

/** What a script may read of an answer, beyond the few headers that it always may. */
const EXPOSED_HEADERS = [
  ...['Accept-Ranges', 'Allow', 'Content-Disposition', 'Content-Range', 'Date', 'ETag'],
  ...['Location', 'Retry-After', 'WWW-Authenticate', 'DAV', 'Lock-Token', 'MS-Author-Via'],
  ...['File-Server-Already-There', 'File-Server-Saved', 'File-Server-Trash', 'X-OC-Mtime'],
  ...['File-Server-Receipt'],
  ...['Tus-Extension', 'Tus-Max-Size', 'Tus-Resumable', 'Tus-Version'],
  ...['Upload-Expires', 'Upload-Length', 'Upload-Metadata', 'Upload-Offset'],
];

/** No login is among these, nor the header by which our own page proves itself. */
const READING_HEADERS = [
  ...['Cache-Control', 'Content-Type', 'Depth', 'Range'],
  ...['If-Match', 'If-Modified-Since', 'If-None-Match', 'If-Range', 'If-Unmodified-Since'],
];

/** Whether pages of this origin may use the server with their sender's rights. */
export function isTrustedOrigin({ server, headers }: FastifyRequest): boolean {
  const { origin = '*' } = headers;
  return origin !== '*' && server.settings.cors.includes(origin);
}

export async function chooseCorsOptions(request: FastifyRequest): Promise<FastifyCorsOptions> {
  const { server, headers } = request;
  const shared = {
    // Any other OPTIONS is a question of WebDAV or tus, for its route to answer.
    preflight: 'origin' in headers && 'access-control-request-method' in headers,
    exposedHeaders: EXPOSED_HEADERS,
    maxAge: LIMITS.preflightCacheSeconds,
  };
  if (isTrustedOrigin(request)) {
    return { ...shared, origin: true, credentials: true, methods: server.supportedMethods };
  }
  if (!server.settings.cors.includes('*')) return { origin: false };

  // With the wildcard, a browser withholds each answer to a request that had its cookie or login.
  const methods = ['GET', 'HEAD', 'OPTIONS', 'PROPFIND'];
  return { ...shared, origin: '*', methods, allowedHeaders: READING_HEADERS };
}
