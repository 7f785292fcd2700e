// The folders of an upload link that asks who is sending.
//
// Nothing that such a guest can observe may depend on what others have sent.

import { Refusal } from '../../base/refusal.ts';
import { toSendersFolder } from '../../common/senders-folder.ts';
import { listNameFlaws } from '../disk/name-flaws.ts';
import { numberName } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Place } from '../gate/place.ts';

/** The first of an upload's names is the sender's, as it was typed. Throws `name-needed`. */
export function placeBySender([typed = '', ...below]: readonly string[]): string[] {
  const folder = below.length ? toSendersFolder(typed.toWellFormed()) : '';
  if (folder) return [listNameFlaws(folder)[0]?.mended ?? folder, ...below];
  const hint = 'This link needs your name, as the folder: send the file to upload/NAME/';
  throw new Refusal('name-needed', 'Type your name first', { hint });
}

/** Like `resolveToStore`. Where a file has a folder's name, that folder gets a number. */
export async function resolvePastFiles(gate: Gate, names: readonly string[]): Promise<Place> {
  let folder = await gate.resolveExact([]);
  for (const name of names.slice(0, -1)) {
    const parent = folder;
    let number = 0;
    do {
      folder = await gate.resolveChild(parent, numberName(name, number++));
      checkReachable(folder);
    } while (folder.kind === 'file' || folder.kind === 'blocked');
  }
  return gate.resolveChild(folder, names.at(-1) ?? '');
}

/** For PUT and MKCOL, whose refusal of a taken name would tell who has sent what. */
export function checkMayChooseName({ actor }: Gate): void {
  if (!actor.terms?.asksName) return;
  const hint = 'This link asks who is sending. Send a form to upload/NAME/, or use tus';
  throw new Refusal('missing-right', 'This link takes files only from its page', { hint });
}
