// Drafts: where bytes are until they have a name.
//
// A draft is a hidden file in the folder that its bytes are meant for. There it is on the same
// file system, and gets the same permissions, as a plain copy would.

import * as fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { randomId } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { isProcessDead, MACHINE } from '../../base/machine.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { lstatIfExists, removeTree, setModifiedTime } from '../disk/calls.ts';
import { DRAFT_NAME, measureIdleTime, STATE_NAME, TRASH_FOLDER } from '../disk/state.ts';
import { writeRecord } from './draft-records.ts';

declare const isDraft: unique symbol;
/** The disk path of a draft. It is in a folder that has passed the gate. */
export type Draft = string & { readonly [isDraft]: true };
/** The drafts that this server has in one folder, and the record that leads the sweeper there. */
type DraftGroup = {
  /** Each with its final date, once it has that. */
  drafts: Map<Draft, number | undefined>;
  record: string | undefined;
  heartbeat: NodeJS.Timeout;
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

  /** Lends `work` a free draft path in `folder`, and afterwards removes whatever is there. */
  async use<T>(folder: string, work: (draft: Draft) => Promise<T>): Promise<T> {
    const draft = this.newPath(folder);
    const group = this.groups.get(folder) ?? this.startGroup(folder, draft);
    group.drafts.set(draft, undefined);
    try {
      return await work(draft);
    } finally {
      if (attempt(() => lstatIfExists(draft))) await removeTree(draft).catch(ignore);
      group.drafts.delete(draft);
      if (group.drafts.size === 0) this.endGroup(folder, group);
    }
  }

  /** Gives a draft the date that its file is to have. A disk that cannot set it is no error. */
  setFinalDate(draft: Draft, ms: number): void {
    const drafts = this.groups.get(dirname(draft))?.drafts;
    if (drafts?.has(draft)) drafts.set(draft, ms);
    attempt(() => setModifiedTime(draft, ms));
  }

  private startGroup(folder: string, first: Draft): DraftGroup {
    // The sweeper looks in the top folder by itself. A disk too full for a record must still work.
    const needsRecord = folder !== this.root;
    const record = needsRecord
      ? attempt(() => writeRecord(this.root, randomId(), first))
      : undefined;

    // A fresh time tells the sweepers of other machines that the work goes on.
    const drafts: DraftGroup['drafts'] = new Map();
    const touchAll = () => {
      for (const [path, date] of drafts) attempt(() => setModifiedTime(path, date ?? Date.now()));
      if (record) attempt(() => setModifiedTime(record, Date.now()));
    };
    const group = { drafts, record, heartbeat: setInterval(touchAll, LIMITS.draftIdleMs / 10) };
    this.groups.set(folder, group);
    return group;
  }

  private endGroup(folder: string, { record, heartbeat }: DraftGroup): void {
    this.groups.delete(folder);
    clearInterval(heartbeat);
    if (record) attempt(() => fs.unlinkSync(record));
  }
}

/** Removes a draft if nobody is working on it. */
export async function sweepDraft(path: string): Promise<void> {
  const idleMs = measureIdleTime(path) ?? 0;
  if (!isAbandoned(basename(path), idleMs)) return;
  await removeTree(path, { force: basename(dirname(path)) === TRASH_FOLDER }).catch(ignore);
}

/** A draft of a dead process on this machine goes at once. Any other may be a live server's. */
export function isAbandoned(draftName: string, idleMs: number): boolean {
  if (draftName.startsWith(`${STATE_NAME}-resume-`)) return idleMs > LIMITS.resumeIdleMs;
  const [, machineId, pid] = DRAFT_NAME.exec(draftName) ?? [];
  return idleMs > LIMITS.draftIdleMs || isProcessDead(machineId, Number(pid));
}
