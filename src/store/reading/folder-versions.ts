// Telling cheaply whether a folder has changed, whoever changed it.
//
// `fs.watch` misses what another machine writes. A folder's own times miss a file that grows, and
// some disks do not keep them. So every entry is looked at, once for all who ask at about one time.

import { setImmediate as letOthersRun } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { inBatches, mapOverlapping, waitAtMost } from '../../base/concurrency.ts';
import { shortHash } from '../../base/ids.ts';
import { LIMITS } from '../../base/limits.ts';
import { ignore } from '../../common/attempt.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { mounts } from '../disk/mounts.ts';
import { childPath, type Entry } from '../gate/place.ts';

type NameLister = () => Promise<string[]>;
/** One look at all entries of a folder. `sum` is that of the look before, until this one ends. */
type Survey = { sum: number | undefined; ending: Promise<unknown>; repeatAt: number };

export class FolderVersions {
  private readonly surveys = new LRUCache<string, Survey>({ max: LIMITS.watchedFolders });

  /**
   * A text that changes with the folder's entries, and is the same on every server. Callers whose
   * `listNames` gives the same names share their looks by giving the same `audience`.
   */
  async versionOf(folder: Entry, audience: string, listNames: NameLister): Promise<string> {
    const key = `${audience}\0${folder.realPath}`;
    let survey = this.surveys.get(key);
    if (!survey || performance.now() >= survey.repeatAt) {
      survey = beginSurvey(folder, listNames, survey?.sum);
      this.surveys.set(key, survey);
    }
    await waitAtMost(LIMITS.surveyWaitMs, survey.ending);
    return shortHash(`${describeStats(folder.stats)} ${survey.sum}`);
  }
}

/** A large folder, or one on a slow disk, is left alone for longer afterwards. */
function beginSurvey(folder: Entry, listNames: NameLister, lastSum: number | undefined): Survey {
  const began = performance.now();
  let count = 0;
  const look = async () => {
    const names = await listNames();
    count = names.length;
    survey.sum = await sumEntries(folder, names);
  };
  const rest = () => {
    const now = performance.now();
    const forSize = (1000 * count) / LIMITS.surveyedEntriesPerSecond;
    survey.repeatAt = began + Math.max(LIMITS.surveyRestMs, forSize, 5 * (now - began));
  };
  const ending = look().catch(ignore).then(rest);
  const survey: Survey = { sum: lastSum, ending, repeatAt: Infinity };
  return survey;
}

/** A sum does not depend on the order of the names. */
async function sumEntries(folder: Entry, names: string[]): Promise<number> {
  let sum = 0;
  for (const batch of inBatches(names)) {
    await mapOverlapping(batch, async (name) => {
      const path = childPath(folder, name);
      // Another disk may sleep or hang.
      const stats = mounts.isMountPoint(path) ? undefined : await disk.lstat(path).catch(ignore);
      sum += crc32(`${name}/${stats && describeStats(stats)}`);
    });
    await letOthersRun();
  }
  return sum;
}

function describeStats({ size, mtimeMs, ctimeMs }: Stats): string {
  return `${size} ${mtimeMs} ${ctimeMs}`;
}
