// A server that runs as a user other than root. See needs.js: it takes 'other users'.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { CACHE, ENV, makeFolder, runScript, SCRIPT, startScript } from './server.js';
import { shell } from './system.js';

/** As in a container, the system has no name for these ids. */
export const USER = { uid: 4001, gid: 4002 };

export const giveToUser = (path) => shell('chown', ['-R', `${USER.uid}:${USER.gid}`, path]);

const isInstalled = (path) => !/^(pictures|work\.\w{6})$/.test(basename(path));

/** Node, the script and the launcher's cache may all be in folders that only root can enter. */
function makeHome() {
  const home = makeFolder();
  runScript(['--version']);
  fs.copyFileSync(process.execPath, join(home, 'node'));
  fs.copyFileSync(SCRIPT, join(home, 'FileServer.ts'));
  const copying = { recursive: true, verbatimSymlinks: true, filter: isInstalled };
  fs.cpSync(join(CACHE, 'file-server'), join(home, 'file-server'), copying);
  giveToUser(home);
  return home;
}

let home;

/** Like `start`, as `USER`. */
export function startAsUser(t, options) {
  home ??= makeHome();
  return startScript(t, {
    ...options,
    script: join(home, 'FileServer.ts'),
    wrap: ['setpriv', `--reuid=${USER.uid}`, `--regid=${USER.gid}`, '--clear-groups'],
    cwd: home,
    env: { HOME: home, XDG_CACHE_HOME: home, PATH: `${home}:${ENV.PATH}` },
  });
}
