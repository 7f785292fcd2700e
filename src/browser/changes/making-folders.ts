// Making folders.

import { complaintOf, isSuccess, sendRequest } from '../requests.ts';
import { formatPath, type Path, urlOfPath } from './paths.ts';
import type { Report } from './runner.ts';

export async function makeFolder(path: Path): Promise<Report> {
  const answer = await sendRequest('MKCOL', urlOfPath(path));
  if (!isSuccess(answer)) return { done: '', problems: [complaintOf(answer)] };
  return { done: `Made ${formatPath(path)}`, problems: [] };
}

/** Makes the last `missing` folders of a path. Gives what went wrong, if anything did. */
export async function makeMissingFolders(path: Path, missing: number): Promise<string | undefined> {
  for (let depth = path.length - missing + 1; depth <= path.length; depth++) {
    const answer = await sendRequest('MKCOL', urlOfPath(path.slice(0, depth)));
    const isThereAlready = answer.status === 405;
    if (!isSuccess(answer) && !isThereAlready) return complaintOf(answer);
  }
}
