// What an answer tells of a stored file's name.

import type { Place } from '../../store/gate/place.ts';

/** A drop box repeats the name it was given, since a numbered one would tell what it holds. */
export function reportedNames({ rights }: Place, sent: string[], saved: string[]): string[] {
  return rights.includes('read') ? saved : sent;
}
