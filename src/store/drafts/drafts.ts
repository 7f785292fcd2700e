// Drafts: where bytes are until they have a name.
//
// A draft is a hidden file in the folder that its bytes are meant for. There it is on the same
// file system, and gets the same permissions, as a plain copy would.

import { basename, dirname, join } from 'node:path';
import { randomId } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { isProcessDead, MACHINE } from '../../base/machine.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { disk } from '../disk/calls.ts';
import { isDiskFault } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import {
  DRAFT_NAME,
  FORMAT_VERSION,
  findStateHome,
  makeStateFolder,
  measureIdleTime,
  RESUME_NAME,
  STATE_NAME,
  TRASH_FOLDER,
  toStoredPath,
} from '../disk/state.ts';
import { removeTree } from '../disk/trees.ts';

declare const isDraft: unique symbol;
/** The disk path of a draft. It is in a folder that has passed the gate. */
export type Draft = string & { readonly [isDraft]: true };
/** The drafts that this server has in one folder, and the record that leads the sweeper there. */
type DraftGroup = {
  /** Each with its final date, once it has that. */
  drafts: Map<Draft, number | undefined>;
  record: Promise<string | undefined>;
  heartbeat: NodeJS.Timeout;
  /** The latest heartbeat, which may still be on its way to the disk. */
  touching: Promise<unknown>;
  /** Whether a draft could not be removed, and the sweeper needs the record. */
  hasLeftovers: boolean;
};

/** The drafts that this server is working on. */
export class Drafts {
  private readonly root: string;
  private readonly namePrefix: string;
  private readonly groups = new Map<string, DraftGroup>();
  private count = 0;

  constructor(root: string) {
    this.root = root;
    this.namePrefix = `${STATE_NAME}-draft-${MACHINE.id}-${process.pid}-${randomId()}`;
  }

  newPath(folder: string): Draft {
    return join(folder, this.namePrefix + this.count++) as Draft;
  }

  /** Lends a free draft path in `folder`. `giveBack` removes whatever is there, and never fails. */
  async lend(folder: string): Promise<{ draft: Draft; giveBack(): Promise<void> }> {
    mounts.refresh();
    const draft = this.newPath(folder);
    const group = this.groups.get(folder) ?? this.startGroup(folder, draft);
    group.drafts.set(draft, undefined);
    await group.record;

    const giveBack = async () => {
      await removeTree(draft).catch((error) => {
        group.hasLeftovers ||= isDiskFault(error);
      });
      group.drafts.delete(draft);
      if (group.drafts.size === 0) await this.endGroup(folder, group);
    };
    return { draft, giveBack };
  }

  async use<T>(folder: string, work: (draft: Draft) => Promise<T>): Promise<T> {
    const { draft, giveBack } = await this.lend(folder);
    return work(draft).finally(giveBack);
  }

  /** Gives a draft the date that its file is to have. A disk that cannot set it is no error. */
  async setFinalDate(draft: Draft, ms: number): Promise<void> {
    const group = this.groups.get(dirname(draft));
    if (group?.drafts.has(draft)) group.drafts.set(draft, ms);
    await group?.touching;
    await disk.setModifiedTime(draft, ms).catch(ignore);
  }

  private startGroup(folder: string, first: Draft): DraftGroup {
    const group: DraftGroup = {
      drafts: new Map(),
      // A disk too full for a record must still work.
      record: this.recordDraft(folder, first).catch(ignore),
      heartbeat: setInterval(() => {
        group.touching = group.touching.then(() => touchGroup(group));
      }, LIMITS.draftIdleMs / 10),
      touching: Promise.resolve(),
      hasLeftovers: false,
    };
    this.groups.set(folder, group);
    return group;
  }

  /** The sweeper looks in each home by itself. */
  private async recordDraft(folder: string, draft: Draft): Promise<string | undefined> {
    const home = await findStateHome(this.root, folder);
    return folder === home ? undefined : writeRecord(home, randomId(), draft);
  }

  private async endGroup(folder: string, group: DraftGroup): Promise<void> {
    this.groups.delete(folder);
    clearInterval(group.heartbeat);
    const record = await group.record;
    if (record && !group.hasLeftovers) await disk.unlinkSmall(record).catch(ignore);
  }
}

/** A fresh time tells the sweepers of other machines that the work goes on. */
async function touchGroup(group: DraftGroup): Promise<void> {
  const record = await group.record;
  const dates = new Map<string, number | undefined>(group.drafts);
  if (record) dates.set(record, undefined);
  await Promise.allSettled(
    [...dates].map(([path, date]) => disk.setModifiedTime(path, date ?? Date.now())),
  );
}

/** Removes a draft if nobody is working on it. It never fails. */
export async function sweepDraft(path: string): Promise<void> {
  const idleMs = (await measureIdleTime(path).catch(ignore)) ?? 0;
  if (!isAbandoned(basename(path), idleMs)) return;
  await removeTree(path, { force: basename(dirname(path)) === TRASH_FOLDER }).catch(ignore);
}

/** A draft of a dead process on this machine goes at once. Any other may be a live server's. */
export function isAbandoned(draftName: string, idleMs: number): boolean {
  if (RESUME_NAME.test(draftName)) return idleMs > LIMITS.resumeIdleMs;
  const [, machineId, pid] = DRAFT_NAME.exec(draftName) ?? [];
  return idleMs > LIMITS.draftIdleMs || isProcessDead(machineId, Number(pid));
}

/**
 * Starts a record, which leads other servers and the sweeper to a draft. It is JSON lines, in the
 * state folder of a home that `findStateHome` chose. Returns the record's path.
 */
export async function writeRecord(home: string, id: string, draft: string, facts: object = {}) {
  const path = recordPath(home, id);
  const line = JSON.stringify({
    version: FORMAT_VERSION,
    draft: toStoredPath(home, draft),
    ...facts,
  });
  await makeStateFolder(dirname(path));
  try {
    await disk.writeFile(path, line);
  } catch (error) {
    await disk.unlinkSmall(path).catch(ignore);
    throw error;
  }
  return path;
}

/** Later lines add to earlier ones. A line that a crash has torn counts for nothing. */
export async function readRecord(home: string, id: string) {
  const facts: { version?: number; draft?: string } = {};
  for (const line of (await disk.readText(recordPath(home, id))).split('\n')) {
    attempt(() => Object.assign(facts, JSON.parse(line)));
  }
  return facts;
}

export function recordPath(home: string, id: string): string {
  return join(home, STATE_NAME, `${id}.json`);
}
