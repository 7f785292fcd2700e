// Which folder a text in the Move dialog means.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { needs } from '../support/needs.js';
import { actAsPageOf } from '../support/page-source.js';
import { MANAGE, start } from '../support/server.js';
import { importSource } from '../support/source.js';

const { describeTransfer, FolderFinder } = await importSource('browser/listing/folder-chooser.ts');

test('the dialog says where each typed text leads', needs('POSIX names'), async (t) => {
  const folders = ['in/Taxes/2025/', 'in/Both/', 'in/d/', 'in/odd /', 'Both/', 'Top/'];
  const files = { 'in/a.txt': '', ...Object.fromEntries(folders.map((path) => [path, ''])) };
  actAsPageOf(t, await start(t, { files, args: MANAGE }));
  const items = [{ name: 'd', url: '/browse/in/d/' }];
  const finder = new FolderFinder();

  for (const [typed, answer] of [
    ['Taxes', 'It goes to /in/Taxes.'],
    ['/Taxes', 'There is no folder /Taxes yet.'],
    ['/in/Taxes', 'It goes to /in/Taxes.'],
    ['../Top', 'It goes to /Top.'],
    ['/in//Taxes/', 'It goes to /in/Taxes.'],
    ['Top', 'It goes to /Top.'],
    [' taxes / 2025 ', 'It goes to /in/Taxes/2025.'],
    ['Both', 'It goes to /in/Both. For the one at the top, type /Both.'],
    [' /Both', 'It goes to /Both.'],
    ['./Both', 'It goes to /in/Both.'],
    ['../../..', 'It goes to /.'],
    ['odd', 'It goes to /in/odd .'],
    ['new/../Taxes', 'It goes to /in/Taxes.'],
    ['/in/ New ', 'There is no folder /in/New yet.'],
    ['a.txt/x', '/in/a.txt is a file, not a folder.'],
    ['d/new', 'A folder cannot go into itself.'],
  ]) {
    assert.equal(describeTransfer('Move', items, await finder.find(typed, ['in'])), answer, typed);
  }
  const ownFolder = await finder.find('.', ['in']);
  assert.equal(describeTransfer('Copy', items, ownFolder), 'The copy goes to /in.');
});
