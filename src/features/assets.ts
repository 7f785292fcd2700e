// The files that the pages load.

import { notFound } from '../base/refusal.ts';
import type { Context } from '../http/context.ts';

/** A page asks for an asset with `?v=` and its hash, and may then cache it for ever. */
export function sendAsset(context: Context): Promise<void> {
  const { assets, assetsHash } = context.server.renderer;
  const asset = assets.get(context.names.join('/'));
  if (!asset) throw notFound();

  const isCurrent = context.query.get('v') === assetsHash;
  const caching = isCurrent ? 'public, max-age=31536000, immutable' : 'no-cache';
  return context.send(200, { 'content-type': asset.type, 'cache-control': caching }, asset.body);
}
