// The upload page's list of what this browser has sent, with its Take back buttons.

import { drawIcon } from '../../common/icons.ts';
import { formatCount } from '../../common/wording.ts';
import type { ChangeRunner } from '../changes/runner.ts';
import { takeBackFiles, toReturnable } from '../changes/taking-back.ts';
import { byId, create, onClick } from '../dom.ts';
import type { PageLoader } from '../navigation.ts';
import { ask } from '../questions.ts';
import {
  editSentFiles,
  listSentFiles,
  mayTakeBack,
  onSentFilesChange,
  type SentFile,
} from './sent-files.ts';

const FIRST_ROWS = 8;
const MORE_ROWS = 100;

/** So often, the buttons of receipts that have run out are taken away. */
const REDRAW_MS = 10_000;

export function startSentList(loader: PageLoader, runner: ChangeRunner): void {
  let shownCount = FIRST_ROWS;
  /** Replacing a button under a finger would swallow its tap, so a row is made once. */
  let rows = new Map<string, HTMLElement>();

  const draw = () => {
    if (!document.querySelector('#sent')) return;
    const files = listSentFiles().filter(({ path }) => path);
    const earlier = rows;
    rows = new Map();
    for (const file of files.slice(-shownCount).reverse()) {
      const key = JSON.stringify([file, mayTakeBack(file)]);
      rows.set(key, earlier.get(key) ?? drawSentRow(file, runner));
    }
    const wanted = [...rows.values()];
    const { children } = byId('sent-files');
    const isSame = children.length === rows.size && wanted.every((row, at) => row === children[at]);
    if (!isSame) byId('sent-files').replaceChildren(...wanted);
    byId('sent-more').textContent = `Show ${formatCount(files.length - rows.size)} more`;
    byId('sent-more').hidden = files.length <= shownCount;
    byId('sent').hidden = files.length === 0;
  };

  loader.onShown(draw);
  onSentFilesChange(draw);
  setInterval(draw, REDRAW_MS);
  onClick('#sent-more', () => {
    shownCount += MORE_ROWS;
    draw();
  });
  onClick('#sent-clear', async () => {
    const text = 'The files stay where they are, but you can no longer take them back.';
    const isAgreed =
      !listSentFiles().some(mayTakeBack) ||
      (await ask({ title: 'Clear this list?', text, yes: 'Clear list' }));
    if (isAgreed) editSentFiles(() => undefined);
  });
}

function drawSentRow(file: SentFile, runner: ChangeRunner): HTMLElement {
  const row = create('li', { innerHTML: drawIcon('file') });
  const time = new Date(file.time).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' });
  row
    .appendChild(create('div'))
    .append(
      create('b', { textContent: file.path }),
      create('p', { className: 'muted', textContent: time }),
    );
  if (!mayTakeBack(file)) return row;

  const button = create('button', {
    textContent: 'Take back',
    onclick: () => runner.runOn([toReturnable(file)], takeBackFiles),
  });
  button.setAttribute('aria-label', `Take back ${file.path}`);
  row.appendChild(create('div', { className: 'bar' })).append(button);
  return row;
}
