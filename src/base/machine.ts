// The machine that this process runs on.

import * as crypt from 'node:crypto';
import * as fs from 'node:fs';
import { homedir, hostname } from 'node:os';
import { resolve } from 'node:path';
import { attempt } from '../common/attempt.ts';
import { codeOf } from './errors.ts';

/** False for a process of another machine, since nothing is known of that. */
export function isProcessDead(machineId: string | undefined, pid: number): boolean {
  if (machineId !== MACHINE.id) return false;
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}

/**
 * Where --https keeps its certificate and key, in one file so that one rename replaces both.
 * It may not exist. Nothing if there is no home.
 */
export function findSelfSignedFile(): string | undefined {
  const home = attempt(homedir);
  const stateHome = process.env.XDG_STATE_HOME || (home && resolve(home, '.local/state'));
  return stateHome ? resolve(stateHome, 'file-server/self-signed.pem') : undefined;
}

/** The command line of process 1. It is empty where the system does not tell. */
export function readFirstProcessWords(): string[] {
  const text = attempt(() => fs.readFileSync('/proc/1/cmdline', 'utf8')) ?? '';
  return text.split('\0').slice(0, -1);
}

/** `id` is the same only where process ids can be compared: in one boot and one container. */
export const MACHINE = describeMachine();

function describeMachine(): { name: string; id: string; inContainer: boolean } {
  const hash = crypt.createHash('sha256').update(hostname());
  attempt(() => hash.update(fs.readFileSync('/proc/sys/kernel/random/boot_id')));
  attempt(() => hash.update(fs.readlinkSync('/proc/self/ns/pid')));

  const { container, KUBERNETES_SERVICE_HOST: cluster } = process.env;
  const marked = ['/.dockerenv', '/run/.containerenv'].some(fs.existsSync);
  const inContainer = Boolean(marked || container || cluster);
  return { name: hostname().toLowerCase(), id: hash.digest('hex').slice(0, 12), inContainer };
}
