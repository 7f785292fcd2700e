// Asking the user before going on.

import { byId } from './dom.ts';
import { listSome } from './messages.ts';

type Question = {
  title: string;
  /** The entries that it is about. */
  names?: string[];
  text?: string;
  /** The labels of the buttons beside Cancel. */
  yes: string;
  other?: string;
  /** Whether a yes loses something for good. */
  isLoss?: boolean;
};

let lastQuestion: Promise<unknown> = Promise.resolve();

/** Gives `yes`, `other`, or an empty text for Cancel. It waits for the questions before it. */
export function ask(question: Question): Promise<string> {
  const answer = lastQuestion.then(() => showQuestion(question));
  lastQuestion = answer;
  return answer;
}

export async function confirmLoss(title: string, yes: string, names: string[] = []) {
  return (await ask({ title, names, yes, isLoss: true })) === 'yes';
}

/** Any other question stays. */
export function cancelQuestionOf(title: string): void {
  if (byId('confirm-title').textContent === title) byId<HTMLDialogElement>('confirm').close();
}

function showQuestion({ title, names = [], text = '', yes, other = '', isLoss }: Question) {
  byId('confirm-title').textContent = title;
  listSome(byId('confirm-names'), names);
  byId('confirm-text').textContent = text;
  byId('confirm-other').textContent = other;
  byId('confirm-other').hidden = !other;
  byId('confirm-yes').textContent = yes;
  byId('confirm-yes').className = isLoss ? 'danger' : 'primary';
  const answer = waitForAnswer(byId('confirm'));
  byId('confirm-no').focus();
  return answer;
}

/** Opens a dialog, and gives the value of the button that has closed it. */
function waitForAnswer(dialog: HTMLDialogElement): Promise<string> {
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((done) => {
    dialog.addEventListener('close', () => done(dialog.returnValue), { once: true });
  });
}

/** The same for a dialog whose one button has the value `yes`. */
export async function waitForYes(dialog: HTMLDialogElement): Promise<boolean> {
  return (await waitForAnswer(dialog)) === 'yes';
}
