// A folder, or entries picked from it, as one zip.

import * as fs from 'node:fs';
import { setImmediate as letOthersRun } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { inBatches } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { printable } from '../../base/text.ts';
import { attempt } from '../../common/attempt.ts';
import type { Context } from '../../http/context.ts';
import { etagOf } from '../../http/etags.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { Refusal } from '../../http/refusal.ts';
import { urlOf } from '../../http/urls.ts';
import { fileChanged } from '../../store/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { type Entry, isEntry, namesOf } from '../../store/gate/place.ts';
import { openFile, readChunks } from '../../store/reading/files.ts';
import { isLoop, isReadable, walkFolder } from '../../store/reading/folders.ts';
import {
  type Member,
  packedSize,
  wrapInBlocks,
  zipDescriptor,
  zipEnd,
  zipHeader,
} from './format.ts';

export async function sendZip(context: Context, folder: Entry): Promise<void> {
  const single = findSinglePick(context, folder);
  if (single) return context.send(303, { location: `${urlOf(context, single)}?download` });

  const { members, skipped } = await planZip(context, folder);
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

  const headers = {
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${folder.name || 'files'}.zip`),
    'cache-control': 'no-store',
  };
  await context.sendChunks(200, headers, writeZip(context, folder, members, end));
}

/** With `single=file`, as the page's form sends it, one picked file is not zipped. */
function findSinglePick({ gate, query }: Context, folder: Entry): Entry | undefined {
  const [name, ...others] = query.getAll('name');
  if (query.get('single') !== 'file' || name === undefined || others.length) return;
  const entry = resolvePicked(gate, folder, name);
  return entry.kind === 'file' ? entry : undefined;
}

async function planZip(context: Context, folder: Entry) {
  const members = new Map<string, Member>();
  const skipped: string[] = [];
  for await (const { path, place } of pickForZip(context, folder)) {
    if (context.isClientGone) break;
    if (isEntry(place) && !isLoop(place) && isReadable(context.gate, place)) {
      members.set(path, toMember(path, place));
    } else if (skipped.length < 1000) {
      skipped.push(printable(path));
    }
    if (members.size > LIMITS.zipEntries) {
      throw new Refusal(413, `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`);
    }
  }
  return { members: [...members.values()], skipped };
}

function toMember(path: string, { kind, stats }: Entry): Member {
  const isFolder = kind === 'folder';
  // Windows reports 0666 for a folder, which nobody could enter once it is unpacked.
  const isClosedFolder = isFolder && (stats.mode & 0o111) === 0;
  return {
    path: isFolder ? `${path}/` : path,
    size: isFolder ? 0 : stats.size,
    mtime: stats.mtimeMs,
    mode: isClosedFolder ? 0o040755 : stats.mode,
    etag: etagOf(stats),
    crc: 0,
    offset: 0,
  };
}

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
async function* pickForZip({ store, gate, query }: Context, folder: Entry) {
  const picked = query.has('name') ? new Set(query.getAll('name')) : [''];
  for (const sent of picked) {
    const top = resolvePicked(gate, folder, sent);
    const topPath = namesOf(top).slice(namesOf(folder).length).join('/');
    if (topPath) yield { path: topPath, place: top };
    if (top.kind !== 'folder' || (topPath && isLoop(top))) continue;

    for await (const found of walkFolder(store, gate, top)) {
      const path = topPath ? `${topPath}/${found.path}` : found.path;
      yield { path, place: gate.resolveListed(found.folder, found.child.name) };
    }
  }
}

/** A browser's form turns each line break in a value into CR LF, so the other kinds are tried. */
function resolvePicked(gate: Gate, folder: Entry, sent: string): Entry {
  const resolveWith = (lineBreak: string) => {
    const names = sent.replaceAll('\r\n', lineBreak).split('/').filter(Boolean);
    return gate.resolveToList([...namesOf(folder), ...names]);
  };
  for (const lineBreak of ['\r\n', '\n', '\r']) {
    const entry = attempt(() => resolveWith(lineBreak));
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

/** Also computes the member's checksum. Throws if the file is not the one that was measured. */
async function* readMember(
  { store, gate }: Context,
  folder: Entry,
  member: Member,
): AsyncGenerator<Buffer> {
  const opened = openFile(gate.resolveExisting([...namesOf(folder), ...member.path.split('/')]));
  try {
    if (etagOf(opened.stats) !== member.etag) throw fileChanged();
    for await (const chunk of readChunks(opened, store.workload.chunkSize)) {
      member.crc = crc32(chunk, member.crc);
      yield chunk;
    }
    const now = fs.fstatSync(opened.fd);
    if (now.size !== member.size || now.mtimeMs !== member.mtime) throw fileChanged();
  } finally {
    fs.closeSync(opened.fd);
  }
}
