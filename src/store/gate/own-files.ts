// The server's config file and private key, which no request reaches even inside the shared folder.

import { basename } from 'node:path';
import { attempt, ignore } from '../../common/attempt.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { listMountedPaths, readMountTable } from '../disk/mount-table.ts';
import { traceWay } from '../disk/real-path.ts';
import { foldSpelling, isSameEntry, isWithin } from '../disk/spellings.ts';
import { unlessFault } from '../errors.ts';

type OwnFile = {
  realPath: string;
  foldedName: string;
  /** As they were when the settings were read. An editor may have replaced the file since. */
  stats: Stats | undefined;
  /** Each folder and symlink that leads to it, and the file itself. */
  way: string[];
};

export class OwnFiles {
  private readonly files: readonly OwnFile[];

  static async find(paths: readonly string[]): Promise<OwnFiles> {
    const files: OwnFile[] = [];
    for (const path of paths) {
      const { end, steps } = await traceWay(process.cwd(), path, ignore);
      const stats = await disk.lstat(end).catch(ignore);
      // A container may get the file by one mount, and the folder that holds it by another.
      for (const realPath of listMountedPaths(attempt(readMountTable) ?? '', end)) {
        const way = [...steps.map((step) => step.path), realPath];
        files.push({ realPath, foldedName: foldSpelling(basename(realPath)), stats, way });
      }
    }
    return new OwnFiles(files);
  }

  private constructor(files: readonly OwnFile[]) {
    this.files = files;
  }

  /** False for nearly every entry, and asks no disk. If it is true, `includes` decides. */
  mayInclude(name: string, stats?: Stats): boolean {
    if (this.files.length === 0) return false;
    const folded = foldSpelling(name);
    return this.files.some((file) => file.foldedName === folded || isSameInode(file.stats, stats));
  }

  /** Whether this is one of them: by one of its paths, or by a hard link. */
  async includes(realPath: string, stats: Stats | undefined): Promise<boolean> {
    if (!this.mayInclude(basename(realPath), stats)) return false;
    for (const file of this.files) {
      if (await isSameEntry(realPath, file.realPath)) return true;
      // Asked afresh, since the number of a replaced file soon goes to another.
      const now = await disk.lstat(file.realPath).catch(unlessFault);
      // A large number loses its last digits in JavaScript, so the size must agree too.
      if (isSameInode(now, stats) && now?.size === stats?.size) return true;
    }
    return false;
  }

  /** Whether the server finds one of them at this path or through it. */
  async dependOn(entryPath: string): Promise<boolean> {
    for (const step of this.files.flatMap(({ way }) => way)) {
      if (await isWithin(step, entryPath)) return true;
    }
    return false;
  }
}

/** Some disks give every file the number 0. */
function isSameInode(a: Stats | undefined, b: Stats | undefined): boolean {
  if (!a || !b || a.ino === 0) return false;
  return a.ino === b.ino && a.dev === b.dev;
}
