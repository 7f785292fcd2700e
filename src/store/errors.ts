// The ways in which the store says no. Each message is fit for whoever asked.

import { LIMITS } from '../base/limits.ts';
import type { Right } from '../base/rights.ts';
import { quote } from '../base/text.ts';
import { Refusal } from '../http/refusal.ts';
import type { Place } from './gate/place.ts';

export function diskTooFull(): Refusal {
  return new Refusal(507, 'The disk is too full for this upload');
}

export function tooDeep(): Refusal {
  return new Refusal(400, `The path is too deep: at most ${LIMITS.depth} folders`);
}

export function nameTaken({ name }: Place): Refusal {
  return new Refusal(409, `The name ${quote(name)} is taken`);
}

export function fileChanged(): Refusal {
  return new Refusal(409, 'The file changed while it was being read; try again');
}

export function locked({ name }: Place): Refusal {
  return new Refusal(423, `${quote(name)} is locked: another program has it or its folder open`);
}

/** The sender lacks a right. A visitor who could sign in is asked to, in place of this 403. */
export class MissingRight extends Refusal {
  constructor(right: Right | 'any') {
    super(403, `You do not have ${right === 'any' ? 'any' : `the "${right}"`} right here`);
  }
}

export function notFound(): Refusal {
  return new Refusal(404, 'Not found');
}

export function folderGone(): Refusal {
  return new Refusal(503, 'The shared folder is not reachable');
}
