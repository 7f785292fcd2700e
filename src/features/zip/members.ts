// Reading each file of a zip as it was when the zip began.
//
// A size and a date cannot tell a file that grew from one that was rewritten and is longer. So the
// files that are likely to grow get a checksum at the start, and the bytes that are sent must match
// it. Any other file must not change at all.

import { crc32 } from 'node:zlib';
import { inBatches, mapConcurrently, yieldToRequests } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { etagOf } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { fileChanged, unlessFault } from '../../store/disk/errors.ts';
import { numberName } from '../../store/drafts/naming.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { FileReader, withReader } from '../../store/reading/files.ts';
import { findKind } from '../browse/media-types.ts';
import type { Member } from './format.ts';

const NOTE_NAME = 'LEFT OUT.txt';

export function toMember(path: string, { kind, stats }: Pick<Entry, 'kind' | 'stats'>): Member {
  const isFolder = kind === 'folder';
  // Windows reports 0666 for a folder, which nobody could enter once it is unpacked.
  const isClosedFolder = isFolder && (stats.mode & 0o111) === 0;
  return {
    path: isFolder ? `${path}/` : path,
    size: isFolder ? 0 : stats.size,
    mtime: stats.mtimeMs,
    mode: isClosedFolder ? 0o040755 : stats.mode,
    etag: etagOf(stats),
    crcAtStart: undefined,
    crc: 0,
    offset: 0,
  };
}

/** A text file at the top of the zip. Its name differs from the others' in more than case. */
export function makeNoteMember(note: string, others: Member[]): Member {
  const taken = new Set(others.map(({ path }) => path.split('/', 1)[0]?.toLowerCase()));
  let path = NOTE_NAME;
  for (let number = 1; taken.has(path.toLowerCase()); number++) {
    path = numberName(NOTE_NAME, number);
  }

  const content = Buffer.from(note);
  return {
    path,
    content,
    size: content.length,
    mtime: Date.now(),
    mode: 0o100644,
    etag: '',
    crcAtStart: undefined,
    crc: crc32(content),
    offset: 0,
  };
}

/** Gives `crcAtStart` to the files that were written last. It may change their size and time. */
export async function checksumNewestMembers(context: Context, folder: Entry, members: Member[]) {
  const since = Date.now() - LIMITS.zipGrowingMs;
  let newest: Member[] = [];
  for (const batch of inBatches(members)) {
    newest.push(...batch.filter(({ path, mtime }) => mtime > since && !path.endsWith('/')));
    newest = newest.sort((a, b) => b.mtime - a.mtime).slice(0, LIMITS.zipGrowingFiles);
    await yieldToRequests();
  }
  const smallestFirst = newest.sort((a, b) => a.size - b.size);

  let total = 0;
  await mapConcurrently(smallestFirst, async (member) => {
    total += member.size;
    if (total > LIMITS.zipGrowingTextBytes) return;
    const mustBeText = total > LIMITS.zipGrowingBytes;
    const file = await resolveMember(context, folder, member).catch(unlessFault);
    if (!file || (mustBeText && (await findKind(file.name, file.realPath)) !== 'text')) return;
    await checksumMember(context, file, member).catch(unlessFault);
  });
}

function checksumMember(context: Context, file: Entry, member: Member): Promise<void> {
  return withReader(file.realPath, async (reader) => {
    let crcAtStart = 0;
    for await (const chunk of reader.readChunks(context.store.workload.chunkSize)) {
      if (context.isClientGone) return;
      crcAtStart = crc32(chunk, crcAtStart);
    }
    const measured = toMember(member.path, { kind: 'file', stats: reader.stats });
    Object.assign(member, measured, { crcAtStart });
  });
}

/** Also computes the member's checksum. Throws if the bytes may differ from those at the start. */
export async function* readMember(
  context: Context,
  folder: Entry,
  member: Member,
): AsyncGenerator<Buffer> {
  if (member.content) return yield member.content;

  const file = await resolveMember(context, folder, member);
  const reader = await FileReader.open(file.realPath);
  try {
    const { stats, hasSteadyDate } = reader;
    const mayGrow = member.crcAtStart !== undefined;
    const isSame = hasSteadyDate ? etagOf(stats) === member.etag : stats.size === member.size;
    if (!isSame && !mayGrow) throw fileChanged();
    for await (const chunk of reader.readChunks(context.store.workload.chunkSize, 0, member.size)) {
      member.crc = crc32(chunk, member.crc);
      yield chunk;
    }
    const isAsAtStart = mayGrow ? member.crc === member.crcAtStart : await reader.isStillSame();
    if (!isAsAtStart) throw fileChanged();
  } finally {
    reader.release();
  }
}

function resolveMember({ gate }: Context, folder: Entry, { path }: Member): Promise<Entry> {
  return gate.resolveExisting([...namesOf(folder), ...path.split('/')]);
}
