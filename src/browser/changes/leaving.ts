// Asking before entries leave their place, if links or uploads depend on them.

import { countOf } from '../../common/wording.ts';
import { pause } from '../dom.ts';
import { formatPath, isPathWithin, type Path } from '../paths.ts';
import { ask } from '../questions.ts';
import { fetchSharedPaths } from './links.ts';
import type { Progress } from './step.ts';

/** The page sets `countInto` as it starts. It counts the files that have yet to go below a path. */
export const ownUploads = { countInto: (_folder: Path) => 0 };

const UPLOADS_CHECK_MS = 250;

/** Whether to go on. `verb` is such as "Move". It throws if the server cannot be asked. */
export async function confirmLeaving(paths: Path[], verb: string, progress: Progress) {
  return (await waitForUploads(paths, verb, progress)) && confirmEndOfLinks(paths, verb);
}

async function confirmEndOfLinks(paths: Path[], verb: string): Promise<boolean> {
  const shared = await fetchSharedPaths();
  const ending = shared.filter((linked) => paths.some((path) => isPathWithin(linked, path)));
  if (!ending.length) return true;

  const names = [...new Set(ending.map(formatPath))];
  const answer = await ask({
    title: names.length === 1 ? 'This is shared by a link' : 'These are shared by links',
    names,
    text: 'A link ends when its entry is moved, renamed or deleted. Undo does not bring it back.',
    yes: `${verb} anyway`,
    isLoss: true,
  });
  return answer === 'yes';
}

async function waitForUploads(paths: Path[], verb: string, progress: Progress): Promise<boolean> {
  const receiving = paths.filter(ownUploads.countInto);
  if (!receiving.length) return true;
  const answer = await ask({
    title: 'Files are still being uploaded there',
    names: receiving.map(formatPath),
    yes: `${verb} when they are in`,
  });

  while (answer === 'yes' && !progress.signal.aborted) {
    const count = receiving.reduce((sum, path) => sum + ownUploads.countInto(path), 0);
    if (!count) return true;
    progress.show(`Waiting for ${countOf(count, 'upload')}…`);
    await pause(UPLOADS_CHECK_MS);
  }
  return false;
}
