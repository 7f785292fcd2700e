// The records of share links, which can be paused.
//
// Pausing renames a record, and leaves its text alone. So a link is in exactly one state for every
// server, and one that knows no pauses takes it for ended.

import { basename, dirname, join, resolve } from 'node:path';
import { mapConcurrently } from '../../base/concurrency.ts';
import { ignoreCodes } from '../../base/errors.ts';
import { getOrMake } from '../../common/maps.ts';
import { disk, listNames } from '../disk/calls.ts';
import { foldPath } from '../disk/equivalent-names.ts';
import { unlessFault } from '../disk/errors.ts';
import { mounts } from '../disk/mounts.ts';
import { flushPath } from '../disk/open-file.ts';
import { FORMAT_VERSION } from '../disk/state.ts';
import { TokenRecords, tokenPath } from './records.ts';

/** What a link may be made with. Each is missing unless it is set. */
export type ShareLinkOptions = {
  /** Its hash. */
  password?: string;
  /** The bytes that an upload link may bring in, over its whole life. */
  quota?: number;
  askName?: true;
  note?: string;
};

export type ShareLinkRecord = ShareLinkOptions & {
  token: string;
  /** The entry's path as its maker named it, and relative to the shared folder, its real one. */
  path: string;
  realPath: string;
  /** The disk paths that lead to the entry or its subtitles. If one of them goes, the link ends. */
  way: string[];
  /** The mount point of the entry's disk, likewise. Empty for the shared folder's own disk. */
  disk?: string;
  type: 'file' | 'folder';
  right: 'read' | 'upload';
  /** The names of the files beside a linked film that it also serves. */
  subtitles?: string[];
  /** Its maker, unless that was a visitor. */
  user?: string | undefined;
  expires: number;
};

/** Until when a link waits for a new file, and hashes of who moved which file aside. */
type ShareLinkPause = { until: number; sender: string; file: string };
/** `path` is that of its record. */
export type StoredShareLink = { id: string; path: string; pause: ShareLinkPause | undefined };
type LoadedShareLink = StoredShareLink & { record: ShareLinkRecord };

/** A server that knows only format 1 takes such a link for ended, and never for a plain one. */
const GUARDED_LINK_VERSION = 2;

const LINK_RECORD_NAME = /^([0-9a-f]{32})\.(?:json|(\d+)\.(\w+)\.(\w+)\.paused)$/;

/** `get` does not find a paused link. `list` and `delete` do. */
export class ShareLinkRecords extends TokenRecords<ShareLinkRecord> {
  private readonly root: string;
  /** The links by each folded path at or above their way, while the folders have this `stamp`. */
  private index: { stamp: string; byPath: Map<string, Set<LoadedShareLink>> } | undefined;

  constructor(folders: string[], root: string) {
    super(folders);
    this.root = root;
  }

  override async list(): Promise<LoadedShareLink[]> {
    return (await this.loadAll()).filter(isUnexpired);
  }

  /** The links that may lead through this real path. The others cost nothing. */
  async listNear(path: string): Promise<LoadedShareLink[]> {
    const stamp = (await mapConcurrently(this.folders, stampFolder)).join();
    const index = this.index?.stamp === stamp ? this.index : await this.makeIndex(stamp);
    return [...(index.byPath.get(foldPath(path)) ?? [])].filter(isUnexpired);
  }

  /** Whether it has a record, even one that is paused or cannot be read. */
  async isStored(id: string): Promise<boolean> {
    return (await this.findPathToDelete(id)) !== undefined;
  }

  /** Nothing if the link has ended meanwhile. */
  async pause(link: StoredShareLink, pause: ShareLinkPause): Promise<StoredShareLink | undefined> {
    const name = [link.id, pause.until, pause.sender, pause.file, 'paused'].join('.');
    const path = join(dirname(link.path), name);
    return (await this.rename(link, path)) ? { id: link.id, path, pause } : undefined;
  }

  /** A link that has ended meanwhile stays ended. */
  async resume(link: StoredShareLink): Promise<void> {
    await this.rename(link, tokenPath(dirname(link.path), link.id));
  }

  override async sweep(isDiskDue: (path: string) => boolean): Promise<void> {
    if (!this.isDue(isDiskDue)) return;
    await super.sweep(isDiskDue);
    for (const { path, pause } of await this.listStored()) {
      const isOver = pause && pause.until <= Date.now();
      if (isOver) await disk.unlinkSmall(path).catch(ignoreCodes(/ENOENT/));
    }
  }

  protected override versionOf({ password, quota, askName }: ShareLinkRecord): number {
    return password || quota !== undefined || askName ? GUARDED_LINK_VERSION : FORMAT_VERSION;
  }

  protected override async findPathToDelete(id: string): Promise<string | undefined> {
    const live = await super.findPathToDelete(id);
    return live ?? (await this.listStored()).find((link) => link.id === id)?.path;
  }

  /** Nothing stands for a record that cannot be read. */
  private async loadAll(): Promise<(LoadedShareLink | undefined)[]> {
    return mapConcurrently(await this.listStored(), async (link) => {
      const record = await this.load(link.id, link.path);
      return record && { ...link, record };
    });
  }

  private async makeIndex(stamp: string) {
    const links = await this.loadAll();
    const byPath = new Map<string, Set<LoadedShareLink>>();
    for (const link of links.filter(isUnexpired)) {
      for (const step of [link.record.realPath, ...link.record.way]) {
        let key = foldPath(resolve(this.root, step));
        for (; key !== dirname(key); key = dirname(key)) {
          getOrMake(byPath, key, () => new Set()).add(link);
        }
      }
    }
    // Another server may be writing such a record just now.
    if (!links.includes(undefined)) this.index = { stamp, byPath };
    return { byPath };
  }

  private async rename({ id, path }: StoredShareLink, to: string): Promise<boolean> {
    const isRenamed = await disk.rename(path, to).then(() => true, ignoreCodes(/ENOENT/));
    this.forget(id);
    if (isRenamed) await flushPath(dirname(to));
    return isRenamed ?? false;
  }

  private async listStored(): Promise<StoredShareLink[]> {
    return (await this.listPaths()).flatMap((path) => {
      const [, id, until, sender = '', file = ''] = LINK_RECORD_NAME.exec(basename(path)) ?? [];
      const pause = until ? { until: Number(until), sender, file } : undefined;
      return id ? [{ id, path, pause }] : [];
    });
  }
}

function isUnexpired(link: LoadedShareLink | undefined): link is LoadedShareLink {
  return !!link && Math.min(link.record.expires, link.pause?.until ?? Infinity) > Date.now();
}

/** A disk may give two changes this far apart the same time. */
const TIME_STEP_MS = 2000;

/** A text that changes with the names in a folder. Where its time can be trusted, that will do. */
async function stampFolder(folder: string): Promise<string> {
  const stats = await disk.lstatIfExists(folder).catch(unlessFault);
  if (!stats) return '';
  const isSettled = mounts.of(folder).isLocal && Date.now() - stats.mtimeMs > TIME_STEP_MS;
  return isSettled ? `${stats.mtimeMs} ${stats.ctimeMs}` : (await listNames(folder)).join();
}
