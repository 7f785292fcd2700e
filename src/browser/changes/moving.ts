// Moving and renaming entries, undoing that, and making folders. Nothing is ever replaced.

import { countOf } from '../../common/wording.ts';
import { type Entry, sizeOfVersion } from '../listing/item.ts';
import {
  formatPath,
  isPathWithin,
  isSamePath,
  type Path,
  pathOfUrl,
  urlOfEntry,
  urlOfPath,
} from '../paths.ts';
import { FailedRequest, fetchFresh, fetchVersion, unlessCode } from '../requests.ts';
import {
  describeProblems,
  listDone,
  listRefused,
  listUnfinished,
  takeSteps,
  toStages,
} from './bulk.ts';
import { confirmLeaving } from './leaving.ts';
import { nothingDone, offerFor, type Report } from './report.ts';
import { type Progress, type Step, takeStep } from './step.ts';

/** An entry on its way, as a move or a copy. It `isInDoubt` if no answer says whether it went. */
export type Transfer = Entry & { from: Path; to: Path; isInDoubt?: boolean };

export const INTO_ITSELF = 'A folder cannot go into itself';

/** Sorts the entries by what would become of them in the folder. */
export function planTransfers(entries: Entry[], folder: Path) {
  const all = entries.map((entry): Transfer => {
    const from = pathOfUrl(entry.url);
    return { ...entry, from, to: [...folder, ...from.slice(-1)] };
  });
  const isIntoItself = ({ from }: Transfer) => isPathWithin(folder, from);
  const possible = all.filter((transfer) => !isIntoItself(transfer));
  const failure = new FailedRequest('into-itself', INTO_ITSELF);
  return {
    possible,
    /** Those that are not in the folder already. */
    moves: possible.filter(({ from, to }) => !isSamePath(from, to)),
    refused: all.filter(isIntoItself).map((entry) => ({ entry, failure })),
  };
}

export async function moveInto(
  entries: Entry[],
  folder: Path,
  progress: Progress,
): Promise<Report> {
  const { moves, refused } = planTransfers(entries, folder);
  const sources = moves.map(({ from }) => from);
  if (!(await confirmLeaving(sources, 'Move', progress))) return nothingDone();

  // The deepest first: search results may hold both a folder and what is in it.
  const stages = toStages(moves, ({ from }) => -from.length);
  const outcome = await takeSteps(stages, stepToMove, 'Moving', progress);
  outcome.refused.push(...refused);
  const moved = listDone(outcome);
  const doubtful = listRefused(outcome, 'unknown').map((move) => ({ ...move, isInDoubt: true }));
  return {
    done: moved.length ? `Moved ${countOf(moved.length, 'item')} to ${formatPath(folder)}` : '',
    problems: describeProblems(outcome, 'move'),
    offer: offerFor('Undo', [...moved, ...doubtful], moveBack),
  };
}

export async function rename(entry: Entry, name: string, progress: Progress): Promise<Report> {
  const from = pathOfUrl(entry.url);
  if (!(await confirmLeaving([from], 'Rename', progress))) return nothingDone();
  const move = { ...entry, name, from, to: [...from.slice(0, -1), name] };
  await takeStep(stepToMove(move), progress);
  return { done: `Renamed to ${name}`, problems: [], offer: offerFor('Undo', [move], moveBack) };
}

async function moveBack(moves: Transfer[], progress: Progress): Promise<Report> {
  const sources = moves.map(({ to }) => to);
  if (!(await confirmLeaving(sources, 'Put back', progress))) return nothingDone();

  // A folder is back before what it held.
  const stages = toStages(moves, ({ from }) => from.length);
  const outcome = await takeSteps(stages, stepToMoveBack, 'Putting back', progress);

  const [first, second] = listDone(outcome);
  const what = first && !second ? formatPath(first.from) : countOf(outcome.done.length, 'item');
  return {
    done: first ? `Put back ${what}` : '',
    problems: describeProblems(outcome, 'put back'),
    offer: offerFor('Try again', listUnfinished(outcome), moveBack),
  };
}

function stepToMove(move: Transfer): Step<unknown> {
  return {
    send: (request) => sendTransfer(request, 'MOVE', move),
    async look() {
      const hasLeft = !(await fetchVersion(urlOfEntry(move.from, move.kind === 'folder')));
      return hasLeft ? findArrival(move) : undefined;
    },
  };
}

/** One that has never left counts as put back. */
function stepToMoveBack(move: Transfer): Step<unknown> {
  const back = { ...move, from: move.to, to: move.from };
  const step = stepToMove(back);
  if (!move.isInDoubt) return step;
  return { ...step, send: async (request) => (await findArrival(back)) ?? step.send(request) };
}

export function sendTransfer(request: typeof fetchFresh, method: string, { from, to }: Transfer) {
  return request(method, urlOfPath(from), { destination: urlOfPath(to), overwrite: 'F' });
}

/** The version at its destination, if an entry of its kind and size is there. */
export async function findArrival({ to, kind, version }: Transfer): Promise<string | undefined> {
  const found = await fetchVersion(urlOfEntry(to, kind === 'folder'));
  return !version || sizeOfVersion(found) === sizeOfVersion(version) ? found : undefined;
}

export async function makeFolder(path: Path, progress: Progress): Promise<Report> {
  const step: Step<unknown> = {
    send: (request) => request('MKCOL', urlOfPath(path)),
    look: () => fetchVersion(urlOfEntry(path, true)),
  };
  await takeStep(step, progress);
  return { done: `Made ${formatPath(path)}`, problems: [] };
}

/** Makes the last `missing` folders of a path. Throws a `FailedRequest`. */
export async function makeMissingFolders(path: Path, missing: number): Promise<void> {
  for (let depth = path.length - missing + 1; depth <= path.length; depth++) {
    await fetchFresh('MKCOL', urlOfPath(path.slice(0, depth))).catch(unlessCode('name-taken'));
  }
}
