// Uploads by PUT, and by a multipart form.

import type {} from '@fastify/multipart';
import { codeOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { Refusal } from '../base/refusal.ts';
import { printable, quote } from '../base/text.ts';
import { encodeName, encodeNames } from '../common/urls.ts';
import { checkConditions, etagOf } from '../http/conditions.ts';
import type { Context } from '../http/context.ts';
import {
  recallSentFiles,
  rememberSavedNames,
  rememberSentFiles,
  type SentFile,
} from '../http/cookies.ts';
import { blameFile, nameFile, toRefusal } from '../http/errors.ts';
import { TEXT } from '../http/headers.ts';
import { parseTime } from '../http/parameters.ts';
import { originOf, urlOf } from '../http/urls.ts';
import { ifMissing } from '../store/disk/errors.ts';
import { nameTaken } from '../store/drafts/naming.ts';
import { checkParentExists, namesOf, nearestFolder, type Place } from '../store/gate/place.ts';
import {
  conflictRuleOf,
  fitUploadPath,
  type StoreRequest,
  storeFile,
} from '../store/writing/saving.ts';
import { checkMayChooseName } from '../store/writing/senders.ts';
import { giveReceipt } from '../store/writing/taking-back.ts';

export async function receivePut(context: Context): Promise<void> {
  const { store, gate } = context;
  const { headers } = context.request;
  checkMayChooseName(gate);
  const place = await resolvePutTarget(context);
  if (headers['content-range']) {
    throw new Refusal('bad-request', 'PUT takes a whole file; /tus/ takes one in parts');
  }

  const mayManage = place.rights.includes('manage');
  const request: StoreRequest = {
    names: namesOf(place),
    found: place,
    onConflict: mayManage || conflictRuleOf(store, gate) === 'overwrite' ? 'overwrite' : 'reject',
    // Finder sends its body in chunks, and its length in a header of its own.
    size: Number(headers['content-length'] ?? headers['x-expected-entity-length']) || 0,
    mtime: parseTime(headers['x-oc-mtime'], 1000, 'X-OC-Mtime must be a time in seconds'),
    check: async (target) => {
      if (target.parent?.kind !== 'folder') checkParentExists(target, suggestForm(context));
      // The name may have become a symlink meanwhile, to where the sender may add but not replace.
      if (mayManage && target.stats && !target.rights.includes('manage')) {
        throw nameTaken(target.name);
      }
      await checkConditions(context, target);
    },
  };
  const storing = storeFile(store, gate, request, () => context.openBody());
  const { file, replaced } = await storing.catch(blameFile(request.names));
  context.logSaved(file);

  if (request.mtime !== undefined) context.reply.header('x-oc-mtime', 'accepted');
  const receipt = await giveReceipt(store, gate, request.names, { file, replaced });
  return context.send(replaced ? 204 : 201, {
    etag: etagOf(file.stats),
    location: urlOf(context, file),
    ...(receipt && { 'file-server-receipt': receipt }),
  });
}

/** A condition is about the file that a GET finds. A plain PUT keeps its name's Unicode form. */
async function resolvePutTarget({ request, gate, names, target }: Context): Promise<Place> {
  const isConditional = Object.keys(request.headers).some((name) => name.startsWith('if'));
  const place = await (isConditional ? gate.resolveAnyUnicodeForm(names) : gate.resolveNew(names));
  if (place.parent && !target.route.endsWith('/')) return place;
  throw new Refusal('not-a-file', 'PUT needs the name of a file, not of a folder');
}

/** A PUT makes no folder, so its refusal also names the way that does. */
function suggestForm({ request, base, names }: Context): string {
  const url = `${originOf(request)}${base}/upload/${encodeNames(names.slice(0, -1))}/`;
  return `, or let a form make it: curl -F file=@FILE '${url}'`;
}

/** How an answer describes a stored file. */
type UploadReport = { name: string; path: string; size: number; receipt: string | undefined };

export async function receiveForm(context: Context): Promise<void> {
  const { store, gate } = context;
  // Where each sender has a folder, no answer may depend on what is there.
  const asked = gate.actor.terms?.asksName ? [] : context.names;
  const { names: folder } = await store.nameRules.fit(gate, asked);
  const home = nearestFolder(await gate.resolveExact(folder));
  const announcedBytes = Number(context.request.headers['content-length'] ?? 0);
  // If the folder has been moved since, each file finds its own way.
  await store.space.check(gate, home.realPath, announcedBytes).catch(ifMissing);

  const files = await storeFormFiles(context);
  if (!files.length) {
    throw new Refusal('no-file', 'Choose a file first', { hint: 'No file parameter found' });
  }
  const onlyReceipt = files.length === 1 && files[0]?.receipt;
  if (onlyReceipt) context.reply.header('file-server-receipt', onlyReceipt);
  if (context.wantsJson) return context.sendJson(201, { files });

  const names = files.map((file) => file.name);
  if (context.wantsPage) rememberSavedNames(context, names);
  const location = findPageAfterForm(context, await gate.resolveExact(folder));
  const body = `Upload successful!\n${names.map(printable).join('\n')}\n`;
  return context.send(303, { ...TEXT, location }, body);
}

function findPageAfterForm(context: Context, folder: Place): string {
  if (folder.parent && folder.rights.includes('read')) return urlOf(context, folder);
  // The upload page says where the files went, so a browser must get that of their own folder.
  const isTopEnough = !folder.parent || !context.wantsPage;
  const mayUploadToTop = context.account.grants.top.rights.includes('upload');
  if (isTopEnough && mayUploadToTop) return `${context.base}/`;
  return `${context.base}/?folder=${encodeName(namesOf(folder).join('/'))}`;
}

/** If one file fails, those before it stay, and the error names them. */
async function storeFormFiles(context: Context): Promise<UploadReport[]> {
  const { store, gate } = context;
  const reports: UploadReport[] = [];
  try {
    for await (const { name, bytes, sender } of readFormFiles(context)) {
      const isNamed = gate.actor.terms?.asksName && context.names.length === 0;
      const folder = isNamed ? [sender] : context.names;
      const fitted = await fitUploadPath(store, gate, [...folder, name]);
      const request = {
        names: fitted.names,
        onConflict: conflictRuleOf(store, gate, fitted.isFitted),
      };
      const storing = storeFile(store, gate, request, () => bytes).catch((error) => {
        // If the form breaks off, the parser ends the part with an error that has no code.
        throw bytes.errored && !codeOf(error) ? nameFile(malformedForm(), name) : error;
      });
      const stored = await storing.catch(blameFile(request.names));
      const { file } = stored;
      context.logSaved(file);
      const names = reportedNames(file, request.names, namesOf(file));
      reports.push({
        name: names.at(-1) ?? '',
        path: names.join('/'),
        size: file.stats.size,
        receipt: await giveReceipt(store, gate, request.names, stored),
      });
    }
    return reports;
  } catch (error) {
    const kept = reports.map((report) => quote(report.name)).join(', ');
    throw kept ? toRefusal(error).reword((text) => `${text}. Saved before that: ${kept}`) : error;
  } finally {
    const sent = reports.map(({ path, receipt = '' }): SentFile => [path, Date.now(), receipt]);
    if (context.wantsPage) rememberSentFiles(context, [...sent, ...recallSentFiles(context)]);
  }
}

/**
 * The name and bytes of each `file` part, and the `name` field before it as the `sender`.
 * Each must be read to its end before the next.
 */
async function* readFormFiles(context: Context) {
  const { request } = context;
  if (!request.isMultipart() || request.raw.destroyed) return;

  // The parser holds the network back only for a large file, so small ones would pile up.
  let unreadFiles = 0;
  context.openBody().on('data', () => {
    if (unreadFiles > 0) request.raw.pause();
  });
  const { chunkSize } = context.store.workload;
  const options = {
    limits: { parts: LIMITS.formParts, fileSize: Infinity, fieldSize: LIMITS.formFieldBytes },
    highWaterMark: chunkSize,
    fileHwm: chunkSize,
    preservePath: true,
    isPartAFile(_field?: string, _type?: string, name?: string) {
      if (name !== undefined) unreadFiles++;
      return name !== undefined;
    },
  };

  let sender = '';
  try {
    for await (const part of request.parts(options)) {
      if (part.type === 'field' && part.fieldname === 'name') sender = String(part.value);
      if (part.type !== 'file') continue;
      unreadFiles--;
      if (unreadFiles === 0) request.raw.resume();
      if (part.fieldname !== 'file' || !part.filename) part.file.resume();
      else yield { name: parseFormName(part.filename), bytes: part.file, sender };
    }
  } catch (error) {
    if (codeOf(error) !== 'FST_PARTS_LIMIT') throw malformedForm();
    const hint = `A form may have at most ${LIMITS.formParts} parts`;
    const words = `Send at most ${LIMITS.formParts} files at a time`;
    throw new Refusal('request-too-large', words, { hint });
  }
}

function malformedForm(): Refusal {
  const hint = 'The form is malformed or was cut short';
  return new Refusal('cut-off', 'The files did not arrive whole; send them again', { hint });
}

/** The last segment, with the three escapes of the HTML standard undone. */
function parseFormName(sent: string): string {
  const isWindowsPath = /^([a-z]:|\.\.?)?\\.*[^\\]$/is.test(sent);
  const name = sent.split(isWindowsPath ? /[/\\]/ : '/').at(-1) ?? '';
  return name.toWellFormed().replace(/%(22|0D|0A)/g, (code) => decodeURIComponent(code));
}

/** A drop box repeats the name it was given, since a numbered one would tell what it holds. */
export function reportedNames({ rights }: Place, sent: string[], saved: string[]): string[] {
  return rights.includes('read') ? saved : sent;
}
