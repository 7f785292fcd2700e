// A folder, or entries picked from it, as one zip.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { inBatches, mapOverlapping } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { printable } from '../../base/text.ts';
import type { Context } from '../../http/context.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { urlOf } from '../../http/urls.ts';
import type { Entry } from '../../store/gate/place.ts';
import {
  type Member,
  packedSize,
  wrapInBlocks,
  zipDescriptor,
  zipEnd,
  zipHeader,
} from './format.ts';
import { checksumNewestMembers, makeNoteMember, readMember, toMember } from './members.ts';
import { type Picked, resolvePicked, walkPicked } from './picks.ts';

/** `note` names what is left out, if anything is. It becomes the comment, and perhaps a file. */
type ZipPlan = { members: Member[]; note: string; hasNoteFile?: boolean };

/** How many of the entries that are left out get named. */
const MOST_NAMED_IN_NOTE = 1000;

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
export async function sendZip(context: Context, folder: Entry): Promise<void> {
  const { gate, query } = context;
  const names = query.has('name') ? [...new Set(query.getAll('name'))] : [''];
  const tops = await mapOverlapping(names, (name) => resolvePicked(gate, folder, name));

  // With `single=file`, as the page's form sends it, one picked file is not zipped.
  const single = query.getAll('name').length === 1 ? tops[0]?.entry : undefined;
  if (query.get('single') === 'file' && single?.kind === 'file') {
    return context.send(303, { location: `${urlOf(context, single)}?download` });
  }
  return sendPlannedZip(context, folder, await planZip(context, tops));
}

export async function planZip(context: Context, tops: Picked[]): Promise<ZipPlan> {
  const members = new Map<string, Member>();
  const named: string[] = [];
  let unnamed = 0;
  for await (const batch of walkPicked(context, tops)) {
    if (context.isClientGone) break;
    for (const { path, entry } of batch) {
      if (entry) members.set(path, toMember(path, entry));
      else if (named.length < MOST_NAMED_IN_NOTE) named.push(printable(path));
      else unnamed++;
    }
    if (members.size > LIMITS.zipEntries) throw tooManyForZip();
  }

  if (unnamed) named.push(`and ${unnamed} more`);
  const note = named.length ? `Left out, as they cannot be served:\n${named.join('\n')}\n` : '';
  return { members: [...members.values()], note };
}

export function tooManyForZip(): Refusal {
  return new Refusal(
    'request-too-large',
    `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`,
  );
}

export async function sendPlannedZip(context: Context, folder: Entry, plan: ZipPlan) {
  const { members, note, hasNoteFile } = plan;
  if (context.request.method !== 'HEAD') await checksumNewestMembers(context, folder, members);
  if (note && hasNoteFile) members.unshift(makeNoteMember(note, members));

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

  // A script that saves a link's zip under the name it is given expects `files.zip`.
  const name = folder.name || (context.isNavigation && context.account.link?.name) || 'files';
  const headers = {
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${name}.zip`),
    'cache-control': 'no-store',
  };
  return context.sendChunks(200, headers, writeZip(context, folder, members, end));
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
