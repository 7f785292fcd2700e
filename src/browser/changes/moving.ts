// Moving and renaming entries, undoing that, and making folders. Nothing is ever replaced.

import { countOf } from '../../common/wording.ts';
import type { Item } from '../listing/item.ts';
import { formatPath, isPathWithin, isSamePath, type Path, pathOfUrl, urlOfPath } from '../paths.ts';
import { errorMessageOf, fetchFresh, isSuccess, sendRequest, unlessStatus } from '../requests.ts';
import {
  describeFailures,
  describeProblems,
  listUnfinished,
  type Progress,
  sendForEach,
  toStages,
} from './bulk.ts';
import { nothingDone, offerFor, type Report } from './runner.ts';

type Move = { name: string; from: Path; to: Path };

export const INTO_ITSELF = 'A folder cannot go into itself';

/** What is in the folder already is in neither list. */
export function planMoves(items: Item[], folder: Path): { moves: Move[]; intoItself: Move[] } {
  const all = items.map(({ name, url }) => {
    const from = pathOfUrl(url);
    return { name, from, to: [...folder, ...from.slice(-1)] };
  });
  const isIntoItself = ({ from }: Move) => isPathWithin(folder, from);
  return {
    moves: all.filter((move) => !isIntoItself(move) && !isSamePath(move.from, move.to)),
    intoItself: all.filter(isIntoItself),
  };
}

export async function moveInto(items: Item[], folder: Path, progress: Progress): Promise<Report> {
  const { moves, intoItself } = planMoves(items, folder);
  // The deepest first: search results may hold both a folder and what is in it.
  const stages = toStages(moves, ({ from }) => -from.length);
  const send = ({ from, to }: Move) => sendMove(from, to);
  const outcome = await sendForEach(stages, send, 'Moving', progress);

  const moved = outcome.done.map(({ entry }) => entry);
  const impossible = intoItself.map(({ name }) => ({ name, reason: INTO_ITSELF }));
  return {
    done: moved.length ? `Moved ${countOf(moved.length, 'item')} to ${formatPath(folder)}` : '',
    problems: [...describeFailures(impossible, 'move'), ...describeProblems(outcome, 'move')],
    offer: offerFor('Undo', moved, moveBack),
  };
}

export async function rename({ url }: Item, name: string): Promise<Report> {
  const from = pathOfUrl(url);
  const to = [...from.slice(0, -1), name];
  const answer = await sendMove(from, to);
  if (!isSuccess(answer)) return nothingDone(errorMessageOf(answer));
  const offer = offerFor('Undo', [{ name, from, to }], moveBack);
  return { done: `Renamed to ${name}`, problems: [], offer };
}

async function moveBack(moves: Move[], progress: Progress): Promise<Report> {
  // A folder is back before what it held.
  const stages = toStages(moves, ({ from }) => from.length);
  const send = ({ from, to }: Move) => sendMove(to, from);
  const outcome = await sendForEach(stages, send, 'Putting back', progress);

  const [first, second] = outcome.done;
  const what =
    first && !second ? formatPath(first.entry.from) : countOf(outcome.done.length, 'item');
  return {
    done: first ? `Put back ${what}` : '',
    problems: describeProblems(outcome, 'put back'),
    offer: offerFor('Try again', listUnfinished(outcome), moveBack),
  };
}

function sendMove(from: Path, to: Path): Promise<XMLHttpRequest> {
  return sendRequest('MOVE', urlOfPath(from), { destination: urlOfPath(to), overwrite: 'F' });
}

export async function makeFolder(path: Path): Promise<Report> {
  const answer = await sendRequest('MKCOL', urlOfPath(path));
  if (!isSuccess(answer)) return nothingDone(errorMessageOf(answer));
  return { done: `Made ${formatPath(path)}`, problems: [] };
}

/** Makes the last `missing` folders of a path. Throws a `FailedRequest`. */
export async function makeMissingFolders(path: Path, missing: number): Promise<void> {
  for (let depth = path.length - missing + 1; depth <= path.length; depth++) {
    // 405 says that it is there already.
    await fetchFresh('MKCOL', urlOfPath(path.slice(0, depth))).catch(unlessStatus(405));
  }
}
