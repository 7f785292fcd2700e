// Finding names below a folder.

import { mapOverlapping } from '../../base/batches.ts';
import { LIMITS } from '../../base/limits.ts';
import { waitAtMost } from '../../base/waiting.ts';
import type { Context } from '../../http/context.ts';
import type { Entry } from '../../store/gate/place.ts';
import { walkFolder } from '../../store/reading/folders.ts';
import { lookUpDetails, makeRow, type Row } from './rows.ts';

/** It is `truncated` if it ran out of time or of rows, or if a disk below did not answer. */
export async function searchFolder(context: Context, top: Entry, text: string) {
  const { store, gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];
  let hasGaps = false;
  const noteGap = (): undefined => {
    hasGaps = true;
  };

  const search = async (): Promise<boolean> => {
    for await (const { prefix, folder, children } of walkFolder(store, gate, top, noteGap)) {
      if (Date.now() > deadline || context.isClientGone) return false;
      const hits = children.filter(({ name }) =>
        matches(text.includes('/') ? prefix + name : name),
      );
      const room = LIMITS.searchHits - rows.length;
      await mapOverlapping(hits.slice(0, room), async ({ name, isFolder }) => {
        rows.push(makeRow(prefix + name, isFolder, await lookUpDetails(gate, folder, name)));
      });
      if (hits.length > room) return false;
    }
    return !hasGaps;
  };
  const isWhole = await waitAtMost(LIMITS.searchMs, search());
  return { rows: [...rows], truncated: !isWhole };
}

/**
 * Every word must be in the name, in any order, whatever its case and accents. A word with `*` may
 * instead match the whole name as a pattern. Nothing backtracks, so no text can make it slow.
 */
function compileSearch(text: string): (name: string) => boolean {
  const words = [...new Set(foldForSearch(text).split(/\s+/))];
  const patterns = words.map((word) => ({ word, pieces: word.split(/\*+/) }));
  return (name) => {
    const folded = foldForSearch(name);
    return patterns.every(
      ({ word, pieces }) => folded.includes(word) || matchesPattern(folded, pieces),
    );
  };
}

/** `pieces` are the texts between a pattern's stars. */
function matchesPattern(name: string, [first = '', ...pieces]: string[]): boolean {
  const last = pieces.pop();
  if (last === undefined || !name.startsWith(first)) return false;

  let position = first.length;
  for (const piece of pieces) {
    const found = name.indexOf(piece, position);
    if (found < 0) return false;
    position = found + piece.length;
  }
  return name.length - last.length >= position && name.endsWith(last);
}

function foldForSearch(text: string): string {
  const unaccented = text.normalize('NFKD').replace(/[\u0300-\u036f]/g, '');
  return unaccented.toUpperCase().normalize('NFKC');
}
