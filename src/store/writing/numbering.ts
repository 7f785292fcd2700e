// Finding a free name by giving a taken one a number.

import { LIMITS } from '../../base/limits.ts';
import type { ConflictRule } from '../../base/settings.ts';
import type { Gate } from '../gate/gate.ts';
import { checkReachable, type Place } from '../gate/place.ts';

/** The places to try for a name: free numbered ones without end, or the name itself three times. */
export async function* candidatePlaces(
  gate: Gate,
  parent: Place,
  name: string,
  rule: ConflictRule,
) {
  if (rule !== 'rename') {
    for (let tries = 0; tries < 3; tries++) yield gate.resolveChild(parent, name);
    return;
  }
  const placeOf = (number: number) => gate.resolveChild(parent, numberName(name, number));
  const isTaken = async (number: number) => {
    const place = await placeOf(number);
    checkReachable(place);
    return place.kind !== 'missing';
  };
  for (let number = 0; ; number++) {
    number = await findFreeNumber(number, isTaken);
    const place = await placeOf(number);
    if (place.kind === 'missing') yield place;
  }
}

/** A free number from `first` on that follows a taken one. A run of n taken costs log n looks. */
async function findFreeNumber(first: number, isTaken: (number: number) => Promise<boolean>) {
  let taken = first - 1;
  let free = first;
  for (let step = 1; await isTaken(free); step *= 2) {
    taken = free;
    free += step;
  }
  while (free - taken > 1) {
    const middle = Math.floor((taken + free) / 2);
    if (await isTaken(middle)) taken = middle;
    else free = middle;
  }
  return free;
}

/** `a (1).txt` or `a (1).tar.gz`, shortened if the number would make it too long. */
export function numberName(name: string, number: number): string {
  if (number === 0) return name;
  const [, stem = '', extension = ''] = /^(.+?)((?:\.tar)?\.[^. ]{1,16})?$/isu.exec(name) ?? [];
  const ending = ` (${number})${extension}`;

  const letters = [...stem];
  while (Buffer.byteLength(letters.join('') + ending) > LIMITS.nameBytes) letters.pop();
  return letters.join('') + ending;
}
