// The config files of an office before and after it removes a user.
import { ALL_RIGHTS } from './accounts.js';
import { login } from './server.js';

export const [BOSS, BOB] = [login('boss:pw'), login('bob:pw')];

export const WITHOUT_BOB = `user: ["boss=${ALL_RIGHTS}:pw"]`;
export const withBob = (password = 'pw') => `user: ["boss=${ALL_RIGHTS}:pw", "bob:${password}"]
grant: ["bob=${ALL_RIGHTS}:/home/bob"]`;
