// A folder with home folders, a public folder and an inbox, for the tests of grants.
import assert from 'node:assert/strict';
import { ALL_RIGHTS } from './accounts.js';

export const OFFICE = {
  'public/notice': 'notice',
  'inbox/letter': 'SECRET letter',
  'home/ada/notes': 'notes',
  'home/ada/sub/draft': 'draft',
  'home/adam/SECRET': 'SECRET of adam',
  'home/SECRET': 'SECRET in home',
  'vault/SECRET': 'SECRET in the vault',
};
export const ADA = ['--user=ada:pw', `--grant=ada=${ALL_RIGHTS}:/home/ada`];
export const OFFICE_ARGS = [
  ...ADA,
  '--user=boss:pw',
  '--grant=read:/public',
  '--grant=upload:/inbox',
];

export const statusOf = async (answer) => (await answer).status;

export async function namesAt(sender, url, search = '') {
  const answer = await sender.get(`${url}?format=json${search && `&q=${search}`}`);
  assert.equal(answer.status, 200, url);
  return answer.json().entries.map(({ name }) => name);
}
