// Copying entries. Nothing is ever replaced: a copy whose name is taken gets a number.

import { countOf } from '../../common/wording.ts';
import type { Entry } from '../listing/item.ts';
import { foldName, formatPath, type Path, splitExtension, urlOfEntry } from '../paths.ts';
import { fetchEntries } from '../requests.ts';
import { describeProblems, listDone, takeSteps } from './bulk.ts';
import { deleteEntries } from './deleting.ts';
import { findArrival, planTransfers, sendTransfer, type Transfer } from './moving.ts';
import { offerFor, type Report } from './report.ts';
import type { Progress, Step } from './step.ts';

/** Undo deletes the copies. */
export async function copyInto(
  entries: Entry[],
  folder: Path,
  progress: Progress,
): Promise<Report> {
  const { possible, refused } = planTransfers(entries, folder);
  const listed = await fetchEntries(urlOfEntry(folder, true));
  const taken = new Set(listed?.map(({ name }) => foldName(name)));
  const copies = possible.map(
    (copy): Transfer => ({ ...copy, to: [...folder, takeFreeName(copy, taken)] }),
  );

  const stepFor = (copy: Transfer): Step<unknown> => ({
    send: (request) => sendTransfer(request, 'COPY', copy),
    look: async () => listed && findArrival(copy), // Its name is known to have been free.
  });
  const outcome = await takeSteps([copies], stepFor, 'Copying', progress);
  outcome.refused.push(...refused);

  const made = listDone(outcome);
  const numbered = made.filter(({ from, to }) => from.at(-1) !== to.at(-1)).length;
  const notes = numbered
    ? [`${countOf(numbered, 'item')} got a number, since the name was taken`]
    : [];
  return {
    done: made.length ? `Copied ${countOf(made.length, 'item')} to ${formatPath(folder)}` : '',
    problems: [...notes, ...describeProblems(outcome, 'copy')],
    offer: offerFor('Undo', made.map(entryOfCopy), deleteEntries),
  };
}

/** `a.txt`, or else `a (1).txt` and so on. It adds the name to those that are `taken`. */
function takeFreeName({ from, kind }: Transfer, taken: Set<string>): string {
  const own = from.at(-1) ?? '';
  const { stem, extension } =
    kind === 'folder' ? { stem: own, extension: '' } : splitExtension(own);
  let name = own;
  for (let number = 1; taken.has(foldName(name)); number++) {
    name = `${stem} (${number})${extension}`;
  }
  taken.add(foldName(name));
  return name;
}

function entryOfCopy({ to, kind }: Transfer): Entry {
  return { name: to.at(-1) ?? '', url: urlOfEntry(to, kind === 'folder'), kind };
}
