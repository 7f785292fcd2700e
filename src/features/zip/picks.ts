// The entries that were picked for a zip, and all that is below them.

import { mapOverlapping } from '../../base/batches.ts';
import type { Context } from '../../http/context.ts';
import { unlessFault } from '../../store/disk/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { findListedEntry, isLoop, isReadable, walkFolder } from '../../store/reading/folders.ts';

/** `path` is below the zip's folder, and empty for that. It has no entry if it cannot be served. */
export type Picked = { path: string; entry: Entry | undefined };

/** Throws if the sender cannot have that name. */
export async function resolvePicked(gate: Gate, folder: Entry, sent: string): Promise<Picked> {
  const resolve = (path: string) =>
    gate.resolveToList([...namesOf(folder), ...path.split('/').filter(Boolean)]);
  // A browser's form turns each line break in a value into CR LF, so the other kinds are tried.
  const others = sent.includes('\r\n') ? ['\r\n', '\n', '\r'] : [];
  let entry: Entry | undefined;
  for (const lineBreak of others) {
    entry ??= await resolve(sent.replaceAll('\r\n', lineBreak)).catch(unlessFault);
  }
  entry ??= await resolve(sent);
  return { path: namesOf(entry).slice(namesOf(folder).length).join('/'), entry };
}

/** Takes its entry away if that cannot be served. */
export async function checkPicked(gate: Gate, { path, entry }: Picked): Promise<Picked> {
  const isServed = entry && !(await isLoop(entry)) && (await isReadable(gate, entry));
  return { path, entry: isServed ? entry : undefined };
}

/** Each of `tops` and all below it, some at a time. */
export async function* walkPicked({ store, gate }: Context, tops: Picked[]) {
  for (const top of tops) {
    const { path, entry } = top;
    if (path) yield [await checkPicked(gate, top)];
    if (entry?.kind !== 'folder' || (path && (await isLoop(entry)))) continue;

    for await (const step of walkFolder(store, gate, entry)) {
      const prefix = (path && `${path}/`) + step.prefix;
      yield mapOverlapping(step.children, async ({ name }) => {
        const child = await findListedEntry(gate, step.folder, name);
        return checkPicked(gate, { path: prefix + name, entry: child });
      });
    }
  }
}
