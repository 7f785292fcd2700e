// Taking back files that this browser has sent.

import { ask } from '../questions.ts';
import { unlessCode } from '../requests.ts';
import { editSentFiles, type SentFile } from '../upload/sent-files.ts';
import { describeProblems, listDone, listRefused, takeSteps } from './bulk.ts';
import { nothingDone, type Report } from './report.ts';
import type { Progress, Step } from './step.ts';

type Returnable = { name: string; path: string; url: string; receipt: string };

export function toReturnable({ path, receipt }: SentFile): Returnable {
  const url = `${document.body.dataset.base}/receipts/${receipt}`;
  return { name: path.slice(path.lastIndexOf('/') + 1), path, url, receipt };
}

/** It asks first, since the sender may have no way into the trash, and so no Undo. */
export async function takeBackFiles(files: Returnable[], progress: Progress): Promise<Report> {
  const names = files.map(({ path }) => path);
  const text =
    'It goes to the trash, where the owner can find it, and still counts against any limit.';
  if (!(await ask({ title: 'Take this file back?', names, text, yes: 'Take back' }))) {
    return nothingDone();
  }

  // A drop box offers nothing to look at, but a receipt that is sent again tells if it was used.
  const stepFor = ({ url }: Returnable): Step<unknown> => ({
    send: async (request) =>
      (await request('DELETE', url).catch(unlessCode('receipt-used'))) ?? true,
    look: async () => undefined,
  });
  const outcome = await takeSteps([files], stepFor, 'Taking back', progress);
  const done = listDone(outcome);
  const spent = [
    ...listRefused(outcome, 'no-such-receipt'),
    ...listRefused(outcome, 'file-changed'),
  ];
  editSentFiles((file) => {
    const isOf = ({ receipt }: Returnable) => receipt === file.receipt;
    if (done.some(isOf)) return;
    return spent.some(isOf) ? { ...file, receipt: '' } : file;
  });
  return {
    done: done.map(({ name }) => `Took back ${name}`).join('\n'),
    problems: describeProblems(outcome, 'take back'),
  };
}
