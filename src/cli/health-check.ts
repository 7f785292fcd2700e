// The `--health-check` command.

import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { basename } from 'node:path';
import { messageOf, reasonOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import { readFirstProcessWords } from '../base/machine.ts';
import type { Settings } from '../base/settings.ts';
import { isEveryAddress } from '../http/addresses.ts';
import { loadSettings } from './load-settings.ts';
import type { SettingSource } from './setting-sources.ts';

/** A flag, since a new word would stop a folder of that name from being served. */
export const HEALTH_CHECK_FLAG = '--health-check';

/** Asks the server that these flags, the variables and the config file describe. */
export async function runHealthCheck(flags: SettingSource): Promise<void> {
  try {
    await askForHealth(await loadSettings(flags));
  } catch (error) {
    // Never a usage error, since Docker reserves the status 2.
    throw new Error(`health check failed: ${messageOf(error)}`);
  }
  console.log('OK');
}

/**
 * What was given after the image's name, if this is the server's container. A health check is not
 * told that, but the first process has it, also where that is an init such as `docker run --init`.
 */
export function findContainerArguments(): string[] {
  const words = readFirstProcessWords().filter((word) => word !== HEALTH_CHECK_FLAG);
  const script = words.findIndex((word) => /^(file-server|FileServer\.ts)$/.test(basename(word)));
  return script < 0 ? [] : words.slice(script + 1);
}

async function askForHealth({ host, port, prefix, https, tlsCert }: Settings): Promise<void> {
  if (port === 0) throw new Error('the port is 0; give the one that the server picked with --port');

  const address = !host || isEveryAddress(host) ? '127.0.0.1' : host;
  const { get } = await (https || tlsCert ? import('node:https') : import('node:http'));
  const request = get({
    host: address,
    port,
    path: `${prefix}/healthz`,
    headers: { host: 'localhost' },
    agent: false,
    rejectUnauthorized: false, // The certificate may be for another name, and no secret is sent.
    timeout: LIMITS.diskWaitMs,
  });
  request.on('timeout', () => request.destroy(new Error('no answer')));

  const [answer]: IncomingMessage[] = await once(request, 'response').catch((error) => {
    throw new Error(`${address} port ${port}: ${reasonOf(error)}`);
  });
  request.destroy();
  if (answer?.statusCode !== 200) throw new Error(`the server answered ${answer?.statusCode}`);
}
