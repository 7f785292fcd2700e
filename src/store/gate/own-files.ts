// The files that the server starts from. They may lie in the shared folder.
//
// No request reaches the secret ones: the config file and the private key. The certificate may be
// read. None of them can be changed or taken away.

import { basename } from 'node:path';
import { Refusal } from '../../base/refusal.ts';
import { quote } from '../../base/text.ts';
import { attempt, ignore } from '../../common/attempt.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, type Stats } from '../disk/calls.ts';
import { foldPath, isLiterallyWithin, isSameEntry, isWithin } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { listMountedPaths, readMountTable } from '../disk/mount-table.ts';
import { tracePath } from '../disk/real-path.ts';

/** A path as the settings give it. */
export type OwnPath = { path: string; isSecret: boolean };
/** `stats` are from the last `refresh`. An editor may have replaced the file since. */
type SecretFile = { foldedName: string; stats: Stats | undefined };

export class OwnFiles {
  /** Whether a symlink in the shared folder leads to one, and so may lead elsewhere at any time. */
  needsRefreshing = false;
  private readonly root: string;
  private readonly given: readonly OwnPath[];
  /** By real path. One that a symlink no longer leads to stays, since its secret may still hold. */
  private readonly secrets = new Map<string, SecretFile>();
  /** For each given path: the folders and symlinks that lead to its file, and that file. */
  private readonly stepsByPath = new Map<string, string[]>();
  private readonly mountedPaths = new Map<string, string[]>();

  constructor(root: string, given: readonly OwnPath[]) {
    this.root = root;
    this.given = given;
  }

  /** Finds where the given paths lead now. */
  async refresh(): Promise<void> {
    for (const { path, isSecret } of this.given) {
      const { end, steps } = await tracePath(process.cwd(), path);
      const realPaths = this.findMountedPaths(end);
      this.stepsByPath.set(path, [...steps.map((step) => step.path), ...realPaths]);
      if (!isSecret) continue;

      this.needsRefreshing ||= steps.some(
        (step) => step.symlinkText !== undefined && isLiterallyWithin(step.path, this.root),
      );
      const stats = await disk.lstat(end).catch(ignore);
      for (const realPath of realPaths) {
        this.secrets.set(realPath, { foldedName: foldPath(basename(realPath)), stats });
      }
    }
  }

  /** False for nearly every entry, and asks no disk. If it is true, `isSecret` decides. */
  mayBeSecret(name: string, stats?: Stats): boolean {
    if (this.secrets.size === 0) return false;
    const folded = foldPath(name);
    for (const file of this.secrets.values()) {
      if (file.foldedName === folded || isSameInode(file.stats, stats)) return true;
    }
    return false;
  }

  /** Whether a secret one has exactly this real path. It asks no disk. */
  isSecretPath(realPath: string): boolean {
    return this.secrets.has(realPath);
  }

  /** Whether this is a secret one: by one of its paths, or by a hard link. */
  async isSecret(realPath: string, stats: Stats | undefined): Promise<boolean> {
    if (!this.mayBeSecret(basename(realPath), stats)) return false;
    for (const secretPath of this.secrets.keys()) {
      if (await isSameEntry(realPath, secretPath)) return true;
      // Asked afresh, since the number of a replaced file soon goes to another.
      const now = await disk.lstat(secretPath).catch(unlessFault);
      // A large number loses its last digits in JavaScript, so the size must agree too.
      if (isSameInode(now, stats) && now?.size === stats?.size) return true;
    }
    return false;
  }

  /** Throws if the server finds one of them at this path or through it. */
  async checkNotNeeded(path: string): Promise<void> {
    for (const step of [...this.stepsByPath.values()].flat()) {
      if (await isWithin(step, path)) throw neededByServer(basename(path));
    }
  }

  /** A container may get a file by one mount, and the folder that holds it by another. */
  private findMountedPaths(realPath: string): string[] {
    const list = () => listMountedPaths(attempt(readMountTable) ?? '', realPath);
    return getOrMake(this.mountedPaths, realPath, list);
  }
}

export function neededByServer(name: string): Refusal {
  const words = `${quote(name)} must stay as it is, since the server starts from it`;
  return new Refusal('protected-entry', words);
}

/** Some disks give every file the number 0. */
function isSameInode(a: Stats | undefined, b: Stats | undefined): boolean {
  if (!a || !b || a.ino === 0) return false;
  return a.ino === b.ino && a.dev === b.dev;
}
