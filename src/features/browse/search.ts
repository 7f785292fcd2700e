// Finding names below a folder.

import { LIMITS } from '../../base/limits.ts';
import type { Context } from '../../http/context.ts';
import type { Entry } from '../../store/gate/place.ts';
import { walkFolder } from '../../store/reading/folders.ts';
import { lookUpDetails, makeRow, type Row } from './rows.ts';

export async function searchFolder(context: Context, top: Entry, text: string) {
  const { store, gate } = context;
  const matches = compileSearch(text);
  const deadline = Date.now() + LIMITS.searchMs;
  const rows: Row[] = [];

  for await (const { path, folder, child } of walkFolder(store, gate, top)) {
    if (Date.now() > deadline || context.isClientGone) return { rows, truncated: true };
    if (!matches(text.includes('/') ? path : child.name)) continue;
    if (rows.length === LIMITS.searchHits) return { rows, truncated: true };

    const details = lookUpDetails(gate, folder, child.name);
    rows.push(makeRow(path, child.isFolder, details));
  }
  return { rows, truncated: false };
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
