// The files that came last, for the front page.

import { waitAtMost } from '../../base/concurrency.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { encodeName } from '../../common/urls.ts';
import { formatSize } from '../../common/wording.ts';
import type { Context } from '../../http/context.ts';
import { urlOf } from '../../http/urls.ts';
import type { LatestFileView } from '../../pages/data.ts';
import { kindOfName } from '../../pages/kinds.ts';
import { type Entry, namesOf } from '../../store/gate/place.ts';
import { findListedEntry, mapInTurn, walkFolder } from '../../store/reading/folders.ts';

/** Files that arrive with no longer pause between them have come together. */
const TOGETHER_MS = 2000;

/** It never fails, and a large tree or a slow disk gives what was found in time. */
export async function listLatestFiles(context: Context): Promise<LatestFileView[]> {
  if (!context.account.grants.anywhere.includes('read')) return [];
  const files: Entry[] = [];
  await waitAtMost(LIMITS.latestMs, gatherFiles(context, files).catch(ignore));
  return sortByArrival(files)
    .slice(0, LIMITS.latestFiles)
    .map((file) => describeLatestFile(context, file));
}

async function gatherFiles(context: Context, files: Entry[]): Promise<void> {
  const { store, gate } = context;
  const deadline = Date.now() + LIMITS.latestMs;
  const top = await gate.resolveToList([]);
  const steps = walkFolder(store, gate, top, context.lease('listings', top), ignore);
  let seen = 0;
  for await (const { folder, children } of steps) {
    await mapInTurn(folder, children, async ({ name, isFolder }) => {
      const entry = isFolder ? undefined : await findListedEntry(gate, folder, name).catch(ignore);
      if (entry?.kind === 'file') files.push(entry);
    });
    seen += children.length;
    if (seen >= LIMITS.latestAmongEntries || Date.now() > deadline) return;
  }
}

/**
 * The latest first. An upload keeps its own date, so the change time tells when it came. Among
 * files that came together, as in a copied tree, their own dates decide.
 */
function sortByArrival(files: Entry[]): Entry[] {
  const byChange = [...files].sort((a, b) => b.stats.ctimeMs - a.stats.ctimeMs);
  let group = 0;
  const grouped = byChange.map((file, index) => {
    const later = byChange[index - 1] ?? file;
    if (later.stats.ctimeMs - file.stats.ctimeMs > TOGETHER_MS) group++;
    return { file, group };
  });
  grouped.sort((a, b) => a.group - b.group || b.file.stats.mtimeMs - a.file.stats.mtimeMs);
  return grouped.map(({ file }) => file);
}

function describeLatestFile(context: Context, file: Entry): LatestFileView {
  const { name, parent = file, stats } = file;
  return {
    name,
    kind: kindOfName(name),
    url: `${urlOf(context, parent)}?name=${encodeName(name)}#view=${encodeName(name)}`,
    folder: `/${namesOf(parent).join('/')}`,
    size: formatSize(stats.size),
  };
}
