// The folders of an upload link that asks who is sending.
//
// Nothing that such a guest can observe may depend on what others have sent.

import { LIMITS } from '../../base/limits.ts';
import { Refusal } from '../../base/refusal.ts';
import { listNameFlaws } from '../disk/name-flaws.ts';
import { numberName } from '../drafts/naming.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Place } from '../gate/place.ts';

/** What a path, Windows or a reader would take for something else than a letter. */
const NO_LETTERS = /[/\\:*?"<>|\s\p{Cc}\p{Bidi_Control}]+/gu;

/** The first of an upload's names is the sender's, as it was typed. Throws `name-needed`. */
export function placeBySender([typed = '', ...below]: readonly string[]): string[] {
  const folder = below.length ? toSendersFolder(typed) : '';
  if (folder) return [folder, ...below];
  const hint = 'This link needs your name, as the folder: send the file to upload/NAME/';
  throw new Refusal('name-needed', 'Type your name first', { hint });
}

/** A name that every disk takes, and that is not hidden by a dot. Empty if nothing is left. */
export function toSendersFolder(typed: string): string {
  const spaced = typed.toWellFormed().normalize().replace(NO_LETTERS, ' ');
  const start = spaced.replace(/^[. \p{Default_Ignorable_Code_Point}]+/u, '');
  const name = [...start]
    .slice(0, LIMITS.senderNameLength)
    .join('')
    .replace(/[. ]+$/, '');
  return listNameFlaws(name)[0]?.mended ?? name;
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
