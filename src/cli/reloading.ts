// Reading the settings and the certificate again, while the server runs.

import { isDeepStrictEqual } from 'node:util';
import type { FastifyInstance } from 'fastify';
import { messageOf } from '../base/errors.ts';
import { warn } from '../base/output.ts';
import { RIGHTS } from '../base/rights.ts';
import {
  hasEveryRightByDefault,
  isOpenByDefault,
  listOptions,
  longName,
  type SettingKey,
  type Settings,
} from '../base/settings.ts';
import { quote } from '../base/text.ts';
import { resolveAccounts } from '../http/accounts.ts';
import { loadTls, switchCertificate } from '../http/tls.ts';
import { reopenSharedFolder } from '../store/gate/shared-folder.ts';
import { resolveRules } from '../store/rules.ts';
import { loadSettings } from './load-settings.ts';
import type { SettingSource } from './setting-sources.ts';
import { describeAccounts, describeRules } from './start-up-text.ts';

const RELOADED: readonly SettingKey[] = ['user', 'grant', 'allow', 'quota', 'expire', 'takeBack'];
/** A start knows no earlier settings to compare with. */
const MEND_NOW = 'Mend the file now, since a restart would take it as it is, and so would a reboot';

/** It never fails. What it did goes to standard error, which leaves a JSON log as it is. */
export async function reload(server: FastifyInstance, flags: SettingSource): Promise<void> {
  try {
    const read = await loadSettings(flags);
    const keys = listOptions().map(([key]) => key);
    const changed = keys.filter((key) => !isDeepStrictEqual(server.settings[key], read[key]));
    const warnings = await applySettings(server, read, changed);

    for (const warning of warnings) warn(`warning: ${warning}`);
    const waiting = changed.filter((key) => !RELOADED.includes(key)).map(longName);
    if (waiting.length) warn(`warning: a restart is needed to change ${waiting.join(', ')}`);
    for (const line of describeAccounts(server.accounts)) warn(line);
    for (const line of describeRules(server.store)) warn(line);
    warn('reloaded');
  } catch (error) {
    warn(`not reloaded, and nothing has changed: ${messageOf(error)}`);
  }
}

/** Checks everything before it changes anything. Returns the warnings. */
async function applySettings(server: FastifyInstance, read: Settings, changed: SettingKey[]) {
  const { store, accounts } = server;
  if (changed.includes('folder') && changed.some((key) => RELOADED.includes(key))) {
    throw new Error('the new rights are meant for another folder, which needs a restart');
  }

  const reloaded = Object.fromEntries(RELOADED.map((key) => [key, read[key]]));
  const settings = Object.freeze({ ...server.settings, ...reloaded });
  const tls = await loadTls(settings);
  const shared = await reopenSharedFolder(store.shared, settings);
  const accountSet = await resolveAccounts(shared, settings);
  const rules = await resolveRules(shared, settings);
  checkNothingOpensByDefault(server.settings, settings);

  switchCertificate(server, tls);
  await accounts.change(accountSet);
  server.settings = settings;
  store.settings = settings;
  store.shared = shared;
  store.setRules(rules);
  return [...accountSet.warnings, ...rules.warnings];
}

/** Deleting a line must not give anybody more, and a file that is half saved has lost many. */
function checkNothingOpensByDefault(before: Settings, after: Settings): void {
  for (const user of after.user.filter((user) => hasEveryRightByDefault(after, user))) {
    const old = before.user.find(({ name }) => name === user.name);
    if (!old || hasEveryRightByDefault(before, old)) continue;
    if (old.hasOwnRights && old.rights.length === RIGHTS.length) continue;
    throw new Error(
      `${quote(user.name)} would get every right, since no grant names that user any more. ` +
        `Remove the user too, or write the rights out, as in ${user.name}=read. ${MEND_NOW}`,
    );
  }

  const wereVisitorsIn = before.allow?.includes('read') && before.allow.includes('upload');
  if (isOpenByDefault(after) && !isOpenByDefault(before) && !wereVisitorsIn) {
    throw new Error(
      'every visitor could read and upload, since no user, grant or allow is left. ' +
        `Write allow: none, or if that is meant, allow: read,upload. ${MEND_NOW}`,
    );
  }
}
