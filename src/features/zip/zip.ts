// A folder, or entries picked from it, as one zip.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { inBatches, mapOverlapping } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { printable } from '../../base/text.ts';
import type { Context } from '../../http/context.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { Refusal } from '../../http/refusal.ts';
import { urlOf } from '../../http/urls.ts';
import { unlessFault } from '../../store/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { findListedEntry, isLoop, isReadable, walkFolder } from '../../store/reading/folders.ts';
import {
  type Member,
  packedSize,
  wrapInBlocks,
  zipDescriptor,
  zipEnd,
  zipHeader,
} from './format.ts';
import { checksumNewestMembers, readMember, toMember } from './members.ts';

export async function sendZip(context: Context, folder: Entry): Promise<void> {
  const single = await findSinglePick(context, folder);
  if (single) return context.send(303, { location: `${urlOf(context, single)}?download` });

  const { members, skipped } = await planZip(context, folder);
  if (context.request.method !== 'HEAD') await checksumNewestMembers(context, folder, members);
  const note = skipped.length ? `Left out, as they cannot be served:\n${skipped.join('\n')}\n` : '';

  let offset = 0;
  let directorySize = 0;
  for (const batch of inBatches(members)) {
    for (const member of batch) {
      member.offset = offset;
      offset += zipHeader(member, 'local').length + packedSize(member);
      offset += zipDescriptor(member).length;
      directorySize += zipHeader(member, 'directory').length;
    }
    await letOthersRun();
  }
  const end = zipEnd(members.length, directorySize, offset, Buffer.from(note).subarray(0, 0xffff));

  const name = folder.name || context.account.link?.name || 'files';
  const headers = {
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${name}.zip`),
    'cache-control': 'no-store',
  };
  await context.sendChunks(200, headers, writeZip(context, folder, members, end));
}

/** With `single=file`, as the page's form sends it, one picked file is not zipped. */
async function findSinglePick({ gate, query }: Context, folder: Entry) {
  const [name, ...others] = query.getAll('name');
  if (query.get('single') !== 'file' || name === undefined || others.length) return;
  const entry = await resolvePicked(gate, folder, name);
  return entry.kind === 'file' ? entry : undefined;
}

async function planZip(context: Context, folder: Entry) {
  const members = new Map<string, Member>();
  const skipped: string[] = [];
  for await (const batch of pickForZip(context, folder)) {
    if (context.isClientGone) break;
    for (const { path, entry } of batch) {
      if (entry) members.set(path, toMember(path, entry));
      else if (skipped.length < 1000) skipped.push(printable(path));
    }
    if (members.size > LIMITS.zipEntries) {
      throw new Refusal(413, `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`);
    }
  }
  return { members: [...members.values()], skipped };
}

/**
 * The entries named by `name=` and all below them, or with none named, all below the folder.
 * A path comes without its entry if that cannot be served.
 */
async function* pickForZip({ store, gate, query }: Context, folder: Entry) {
  const pick = async (path: string, entry: Entry | undefined) => {
    const isServed = entry && !(await isLoop(entry)) && (await isReadable(gate, entry));
    return { path, entry: isServed ? entry : undefined };
  };

  const sent = query.has('name') ? [...new Set(query.getAll('name'))] : [''];
  for (const top of await mapOverlapping(sent, (name) => resolvePicked(gate, folder, name))) {
    const topPath = namesOf(top).slice(namesOf(folder).length).join('/');
    if (topPath) yield [await pick(topPath, top)];
    if (top.kind !== 'folder' || (topPath && (await isLoop(top)))) continue;

    for await (const step of walkFolder(store, gate, top)) {
      const prefix = (topPath && `${topPath}/`) + step.prefix;
      yield mapOverlapping(step.children, async ({ name }) =>
        pick(prefix + name, await findListedEntry(gate, step.folder, name)),
      );
    }
  }
}

/** A browser's form turns each line break in a value into CR LF, so the other kinds are tried. */
async function resolvePicked(gate: Gate, folder: Entry, sent: string): Promise<Entry> {
  const resolveWith = (lineBreak: string) => {
    const names = sent.replaceAll('\r\n', lineBreak).split('/').filter(Boolean);
    return gate.resolveToList([...namesOf(folder), ...names]);
  };
  for (const lineBreak of ['\r\n', '\n', '\r']) {
    const entry = await resolveWith(lineBreak).catch(unlessFault);
    if (entry) return entry;
  }
  return resolveWith('\r\n'); // Throws the reason.
}

async function* writeZip(context: Context, folder: Entry, members: Member[], end: Buffer) {
  for (const member of members) {
    yield zipHeader(member, 'local');
    const isFile = !member.path.endsWith('/');
    if (isFile) yield* wrapInBlocks(readMember(context, folder, member), member);
    yield zipDescriptor(member);
  }
  for (const member of members) yield zipHeader(member, 'directory');
  yield end;
}
