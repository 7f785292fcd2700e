// The files that the pages load.

import { createRequire } from 'node:module';
import { notFound } from '../base/refusal.ts';
import type { Context } from '../http/context.ts';
import { SCRIPT_TYPE } from '../pages/renderer.ts';
import { disk } from '../store/disk/calls.ts';

/** A page asks for an asset with `?v=` and its hash, and may then cache it for ever. */
export async function sendAsset(context: Context): Promise<void> {
  const { assets, assetsHash } = context.server.renderer;
  const name = context.names.join('/');
  const asset = name === 'sha256.js' ? await readHashLibrary() : assets.get(name);
  if (!asset) throw notFound();

  const isCurrent = context.query.get('v') === assetsHash;
  const caching = isCurrent ? 'public, max-age=31536000, immutable' : 'no-cache';
  return context.send(200, { 'content-type': asset.type, 'cache-control': caching }, asset.body);
}

/** The page's worker loads it. It comes from the installed package, and is not in the script. */
async function readHashLibrary() {
  const path = createRequire(import.meta.url).resolve('hash-wasm/dist/sha256.umd.min.js');
  return { type: SCRIPT_TYPE, body: await disk.readText(path) };
}
