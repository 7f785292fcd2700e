// Taking a file back by its receipt.

import { isRefusal } from '../base/refusal.ts';
import type { Context } from '../http/context.ts';
import { recallSentFiles, rememberSentFiles } from '../http/cookies.ts';
import { takeBack } from '../store/writing/taking-back.ts';

/** A page with no script cannot send DELETE, so its form POSTs, and is led back. */
export async function serveTakingBack(context: Context): Promise<void> {
  const receipt = context.names.join('/');
  const isForm = context.request.method === 'POST' && context.wantsPage;
  try {
    const file = await takeBack(context.store, context.gate, receipt);
    context.logNotes?.noteTakenBack(context.store.root, file);
  } catch (error) {
    // After a double click, the browser shows only the second answer.
    if (!isForm || !isRefusal(error, 'receipt-used')) throw error;
  }
  if (!isForm) return context.send(204);

  const others = recallSentFiles(context).filter((sent) => sent[2] !== receipt);
  rememberSentFiles(context, others);
  return context.send(303, { location: `${context.base}/` });
}
