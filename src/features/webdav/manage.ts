// OPTIONS, MKCOL, DELETE, MOVE and COPY. The page also renames, moves and deletes with these.

import { protocolError, Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { answersToName, nameOfHost } from '../../http/addresses.ts';
import { checkConditions } from '../../http/conditions.ts';
import type { Context } from '../../http/context.ts';
import { listMethods } from '../../http/errors.ts';
import { chooseHeader } from '../../http/parameters.ts';
import { originOf, parseEntryUrl } from '../../http/urls.ts';
import { nameTaken } from '../../store/drafts/naming.ts';
import { namesOf, type Place } from '../../store/gate/place.ts';
import { deleteEntry } from '../../store/writing/deleting.ts';
import { createFolder } from '../../store/writing/saving.ts';
import { checkMayChooseName } from '../../store/writing/senders.ts';
import { transferEntry } from '../../store/writing/transfer.ts';

/** The server speaks RFC 4918, classes 1 and 2. */
export function describeDav(context: Context): Promise<void> {
  const allow = listEntryMethods(context).join(', ');
  return context.send(200, { dav: '1, 2', 'ms-author-via': 'DAV', allow });
}

function listEntryMethods({ server, settings }: Context): string[] {
  return listMethods(server, `${settings.prefix}/browse/`);
}

export async function serveMkcol(context: Context): Promise<void> {
  checkMayChooseName(context.gate);
  if (context.hasBody) throw protocolError('unsupported-body', 'MKCOL takes no body');
  const check = (place: Place) => checkConditions(context, place);
  const isMade = await createFolder(context.store, context.gate, context.names, check);
  if (isMade) return context.send(201);

  const allow = listEntryMethods(context).filter((method) => method !== 'MKCOL');
  const headers = { allow: allow.join(', ') };
  throw nameTaken(context.names.at(-1) ?? '', { status: 405, headers });
}

/** With `File-Server-Trash: required`, an entry that cannot be kept gets 412 and stays. */
export async function serveDelete(context: Context): Promise<void> {
  const check = async (place: Place) => {
    if (place.kind === 'folder') chooseHeader(context, 'depth', ['infinity']);
    await checkConditions(context, place);
  };
  const mustKeep = context.request.headers['file-server-trash'] === 'required';
  const id = await deleteEntry(context.store, context.gate, namesToChange(context), {
    check,
    mustKeep,
  });
  return context.send(204, id ? { 'file-server-trash': id } : {});
}

export async function serveMoveOrCopy(context: Context): Promise<void> {
  const isMove = context.request.method === 'MOVE';
  const depth = chooseHeader(context, 'depth', ['infinity', '0']);
  const { target, replaces } = await transferEntry(context.store, context.gate, {
    isMove,
    from: namesToChange(context),
    to: readDestination(context),
    mayReplace: chooseHeader(context, 'overwrite', ['t', 'f']) === 't',
    isDeep: isMove || depth === 'infinity',
    checkSource: (place) => checkConditions(context, place),
  });
  context.logNotes?.note({ to: namesOf(target).join('/') });
  return context.send(replaces ? 204 : 201);
}

/** A client that leaves "#" unescaped means another entry than the one that its URL names. */
export function namesToChange({ request, names }: Context): string[] {
  if (request.url.includes('#')) throw new Refusal('bad-request', 'A "#" in a path must be "%23"');
  return names;
}

function readDestination(context: Context): string[] {
  const url = context.request.headers.destination?.toString();
  if (!url) throw protocolError('bad-request', 'The Destination header is missing');
  const names = parseEntryUrl(context, url);
  if (names) return names;

  const top = `${originOf(context.request)}${context.base}/browse/`;
  let hint = `The Destination is ${quote(url)}, and must be under ${top}`;
  const name = nameOfHost(URL.parse(url)?.host ?? '');
  if (!answersToName(context.settings, name)) {
    hint += `. If ${quote(name)} is a proxy for this server, give that name to --allow-host`;
  }
  throw protocolError('other-server', hint);
}
