// The selection model that the listing and the trash share.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { importSource } from '../support/source.js';

const { Selection } = await importSource('browser/selection.ts');

/** Each entry's row holds a checkbox with its id. */
const entriesOf = (ids) =>
  [...ids].map((id) => ({ id, row: { contains: (box) => box.id === id } }));
const idsOf = (selection) =>
  selection
    .list()
    .map(({ id }) => id)
    .sort()
    .join('');
const click = (selection, id, checked, shiftKey) =>
  selection.handleClick({ id, checked }, { shiftKey });

function selectionOf(ids) {
  const selection = new Selection(
    ({ id }) => id,
    () => {},
  );
  selection.setShown(entriesOf(ids), true);
  return selection;
}

test('a click with Shift takes the range back to the last click, if that is on the page', () => {
  const selection = selectionOf('abcde');
  click(selection, 'd', true, true);
  assert.equal(idsOf(selection), 'd');
  click(selection, 'a', true, true);
  assert.equal(idsOf(selection), 'abcd');
  click(selection, 'b', false, true);
  assert.equal(idsOf(selection), 'cd');

  selection.setShown(entriesOf('fgh'), true);
  click(selection, 'h', true, true);
  assert.equal(idsOf(selection), 'cdh');
});

test('an entry that loses its row stays selected only if there are other pages', () => {
  const selection = selectionOf('abc');
  selection.set(entriesOf('abc'), true);
  selection.setShown(entriesOf('bz'), true);
  assert.equal(idsOf(selection), 'abc');
  selection.setShown(entriesOf('bz'), false);
  assert.equal(idsOf(selection), 'b');
});
