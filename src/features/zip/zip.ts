// A folder, or entries picked from it, as one zip.

import { inBatches, yieldToRequests } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Lease } from '../../base/memory.ts';
import { Refusal } from '../../base/refusal.ts';
import { printable, quote } from '../../base/text.ts';
import type { Context } from '../../http/context.ts';
import { nameFile, toRefusal } from '../../http/errors.ts';
import { attachmentHeader } from '../../http/headers.ts';
import { urlOf } from '../../http/urls.ts';
import { unlessFault } from '../../store/disk/errors.ts';
import type { Gate } from '../../store/gate/gate.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import {
  findListedEntry,
  isLoop,
  isReadable,
  mapInTurn,
  walkFolder,
} from '../../store/reading/folders.ts';
import {
  type Member,
  packedSize,
  wrapInBlocks,
  zipDescriptor,
  zipEnd,
  zipHeader,
} from './format.ts';
import { checksumNewestMembers, makeNoteMember, readMember, toMember } from './members.ts';
import { giveSafePaths } from './names.ts';
import { sendZipOutcome, watchZip } from './outcomes.ts';

/** `note` names what is left out, if anything is. It becomes the comment, and perhaps a file. */
type ZipPlan = { members: Member[]; note: string; hasNoteFile?: boolean };

/** About what a member takes in memory, apart from its path. */
const MEMBER_BYTES = 200;

/** The entries named by `name=` and all below them, or with none named, all below the folder. */
export async function sendZip(context: Context, folder: Entry): Promise<void> {
  const { gate, query } = context;
  const names = query.has('name') ? [...new Set(query.getAll('name'))] : [''];
  const pick = (name: string) => resolvePicked(gate, folder, name);

  // With `single=file`, as the page's form sends it, one picked file is not zipped.
  if (query.get('single') === 'file' && query.getAll('name').length === 1) {
    const { entry } = await pick(query.get('name') ?? '');
    if (entry?.kind === 'file') {
      return context.send(303, { location: `${urlOf(context, entry)}?download` });
    }
  }
  const lease = context.lease('trees', folder);
  return sendPlannedZip(context, folder, () =>
    planZip(walkPicked(context, folder, names, pick, lease), lease),
  );
}

async function planZip(batches: AsyncIterable<Picked[]>, lease: Lease): Promise<ZipPlan> {
  const members = new Map<string, Member>();
  const named: string[] = [];
  let unnamed = 0;
  for await (const batch of batches) {
    await lease.grow(batch.reduce((sum, { path }) => sum + MEMBER_BYTES + 2 * path.length, 0));
    for (const { path, entry } of batch) {
      if (entry) members.set(path, toMember(path, entry));
      else if (named.length < LIMITS.zipNamesLeftOut) named.push(printable(path));
      else unnamed++;
    }
    if (members.size > LIMITS.zipEntries) throw tooManyForZip();
  }
  await giveSafePaths(members);

  if (unnamed) named.push(`and ${unnamed} more`);
  const note = named.length ? `Left out, as they cannot be served:\n${named.join('\n')}\n` : '';
  return { members: [...members.values()], note };
}

function tooManyForZip(): Refusal {
  const words = `A zip holds at most ${LIMITS.zipEntries} entries; take subfolders`;
  return new Refusal('request-too-large', words);
}

async function sendPlannedZip(context: Context, folder: Entry, plan: () => Promise<ZipPlan>) {
  const noteFailure = watchZip(context);
  const { members, note, hasNoteFile } = await plan().catch(noteFailure);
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
    await yieldToRequests();
  }
  const end = zipEnd(members.length, directorySize, offset, Buffer.from(note).subarray(0, 0xffff));

  // A script that saves a share link's zip under the name it is given expects `files.zip`.
  const name = folder.name || (context.isNavigation && context.account.shareLink?.name) || 'files';
  const headers = {
    'content-type': 'application/zip',
    'content-length': offset + directorySize + end.length,
    'content-disposition': attachmentHeader(`${name}.zip`),
    'cache-control': 'no-store',
  };
  async function* readOrExplain(member: Member) {
    try {
      yield* readMember(context, folder, member);
    } catch (error) {
      noteFailure(explainLostMember(member, error));
    }
  }
  return context.sendChunks(200, headers, writeZip(members, readOrExplain, end));
}

function explainLostMember({ path }: Member, error: unknown): Refusal {
  const refusal = toRefusal(error);
  const { code } = refusal;
  if (code !== 'not-found' && code !== 'file-changed') return nameFile(refusal, path);
  return new Refusal(code, `${quote(path)} was moved, changed or deleted meanwhile`);
}

type MemberReader = (member: Member) => AsyncGenerator<Buffer>;

async function* writeZip(members: Member[], read: MemberReader, end: Buffer) {
  for (const member of members) {
    yield zipHeader(member, 'local');
    const isFile = !member.path.endsWith('/');
    if (isFile) yield* wrapInBlocks(read(member), member);
    yield zipDescriptor(member);
  }
  for (const member of members) yield zipHeader(member, 'directory');
  yield end;
}

/**
 * `/zip/*`: the entries that are selected in the page. Thousands of names fit in no URL, so they
 * may come as a form. One entry that has just gone must not cost a person all the others, and few
 * people ever see an archive's comment. So whatever cannot be served is left out, and a file in the
 * zip says so.
 */
export async function sendSelection(context: Context): Promise<void> {
  const { gate, request, query } = context;
  if (query.get('format') === 'outcome') return sendZipOutcome(context);
  const folder = await gate.resolveToList(context.names);
  if (folder.kind !== 'folder') {
    throw new Refusal('bad-request', 'Only a folder has entries to zip');
  }

  const lease = context.lease('trees', folder);
  const isPosted = request.method === 'POST';
  const sent = isPosted ? await readPostedNames(context, lease) : query.getAll('name');
  const names = [...new Set(sent)].filter(Boolean);
  if (!names.length) throw new Refusal('bad-request', 'Nothing is selected');

  const pick: Picker = async (name) => {
    const picked = await resolvePicked(gate, folder, name).catch(unlessFault);
    if (!picked?.path) return { path: name, entry: undefined };
    // The plan checks each entry, but would fail on walking a folder that cannot be read.
    return picked.entry?.kind === 'folder' ? checkPicked(gate, picked) : picked;
  };
  return sendPlannedZip(context, folder, async () => ({
    ...(await planZip(walkPicked(context, folder, names, pick, lease), lease)),
    hasNoteFile: true,
  }));
}

async function readPostedNames(context: Context, lease: Lease): Promise<string[]> {
  const maxBytes = LIMITS.zipBytesPerName * LIMITS.zipEntries;
  const body = await context.readBody(maxBytes, 'Too much is selected for one zip', lease);
  await lease.grow(3 * body.length); // For its text, its fields and its names.
  const fields = body.toString().split('&', LIMITS.zipEntries + 1);
  if (fields.length > LIMITS.zipEntries) throw tooManyForZip();
  if (fields.some(({ length }) => length > LIMITS.zipNameBytes)) {
    throw new Refusal('request-too-large', 'A selected name is longer than any path');
  }

  const names: string[] = [];
  for (const batch of inBatches(fields)) {
    names.push(...new URLSearchParams(batch.join('&')).getAll('name'));
    await yieldToRequests();
  }
  return names;
}

/** `path` is below the zip's folder, and empty for that. It has no entry if it cannot be served. */
type Picked = { path: string; entry: Entry | undefined };
type Picker = (name: string) => Promise<Picked>;

/** Throws if the sender cannot have that name. */
async function resolvePicked(gate: Gate, folder: Entry, sent: string): Promise<Picked> {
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
async function checkPicked(gate: Gate, { path, entry }: Picked): Promise<Picked> {
  const isServed = entry && !(await isLoop(entry)) && (await isReadable(gate, entry));
  return { path, entry: isServed ? entry : undefined };
}

/** The entry of each name and all below it, some at a time, since entries take much memory. */
async function* walkPicked(
  context: Context,
  folder: Entry,
  names: string[],
  pick: Picker,
  lease: Lease,
) {
  for (const batch of inBatches(names)) {
    for (const top of await mapInTurn(folder, batch, pick)) yield* walkFrom(context, top, lease);
  }
}

async function* walkFrom({ store, gate }: Context, top: Picked, lease: Lease) {
  const { path, entry } = top;
  if (path) yield [await checkPicked(gate, top)];
  if (entry?.kind !== 'folder' || (path && (await isLoop(entry)))) return;

  for await (const step of walkFolder(store, gate, entry, lease)) {
    const prefix = (path && `${path}/`) + step.prefix;
    yield mapInTurn(step.folder, step.children, async ({ name }) => {
      const child = await findListedEntry(gate, step.folder, name);
      return checkPicked(gate, { path: prefix + name, entry: child });
    });
  }
}
