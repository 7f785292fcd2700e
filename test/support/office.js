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
