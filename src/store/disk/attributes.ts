// Extended attributes, among them ACLs. Node has no call for them, so they need a native package.

import { ignore } from '../../common/attempt.ts';
import { callAt } from './dispatch.ts';
import { unlessUnavailable } from './errors.ts';

export type Attributes = Map<string, Buffer>;
type AttributeLibrary = typeof import('@napi-rs/xattr');

let loadingAttributeLibrary: Promise<AttributeLibrary | undefined> | undefined;

/** Nothing where the package is not installed, or does not load. */
function loadAttributeLibrary(): Promise<AttributeLibrary | undefined> {
  loadingAttributeLibrary ??= import('@napi-rs/xattr').catch(ignore);
  return loadingAttributeLibrary;
}

/** None where the disk or the system has none. A symlink is not followed. */
export async function readAttributes(path: string): Promise<Attributes> {
  const attributes: Attributes = new Map();
  const library = await loadAttributeLibrary();
  if (!library) return attributes;

  const listing = callAt(path, {
    inline: () => library.listAttributesSync(path),
    pooled: () => library.listAttributes(path),
  });
  for (const name of (await listing.catch(unlessUnavailable)) ?? []) {
    const value = await callAt(path, { pooled: () => library.getAttribute(path, name) });
    if (value) attributes.set(name, value);
  }
  return attributes;
}

/** Sets an attribute, or with no value removes it. Returns whether the disk did that. */
export async function writeAttribute(path: string, name: string, value?: Buffer): Promise<boolean> {
  const library = await loadAttributeLibrary();
  if (!library) return false;
  const pooled = async () => {
    await (value ? library.setAttribute(path, name, value) : library.removeAttribute(path, name));
    return true;
  };
  return (await callAt(path, { pooled, kind: 'change' }).catch(unlessUnavailable)) ?? false;
}
