// The gate: the only way from a client's path to the disk.

import { join, relative, sep } from 'node:path';
import { LIMITS } from '../../base/limits.ts';
import { type Right, unionOfRights } from '../../base/rights.ts';
import { quote } from '../../base/text.ts';
import { attempt } from '../../common/attempt.ts';
import { findListedName, isWithin } from '../disk/spellings.ts';
import { isStateName } from '../disk/state.ts';
import { Invalid, MissingRight, NotAllowed, NotFound } from '../errors.ts';
import type { Actor } from './grants.ts';
import {
  BROKEN_SYMLINK,
  checkReachable,
  childPath,
  type Entry,
  isEntry,
  lookAt,
  lookAtTop,
  type Place,
  toEntry,
  UNSHARED_SYMLINK,
} from './place.ts';
import type { SharedFolder } from './shared-folder.ts';

/**
 * Turns a client's path into a place on disk, one name at a time. It refuses what is hidden, what
 * is outside the folder, and where the actor lacks the right that it needs. A path that the actor
 * may not know of is refused before the disk is asked, so no answer tells whether it exists.
 * It is synchronous, because a trip to the thread pool costs more than the look itself.
 */
export class Gate {
  readonly shared: SharedFolder;
  readonly actor: Actor;
  /** What each `resolve` method asks of the place that it returns. */
  readonly need: Right;

  constructor(shared: SharedFolder, actor: Actor, need: Right) {
    this.shared = shared;
    this.actor = actor;
    this.need = need;
  }

  /** The file or folder at this path, or `NotFound`. */
  resolveExisting(names: readonly string[]): Entry {
    return toEntry(this.requireRight(this.walkToVisible(names)));
  }

  /** The same, but a folder above a grant passes too. Only `listFolder` may read such a folder. */
  resolveToList(names: readonly string[]): Entry {
    const place = this.walkToVisible(names);
    return toEntry(this.mayList(place) ? place : this.requireRight(place));
  }

  /** Like `resolveExact`, but if a name is not found, its other Unicode spellings are tried. */
  resolveAnySpelling(names: readonly string[]): Place {
    return this.requireRight(this.walkToAnySpelling(names));
  }

  /** The place at exactly this path, whether or not anything is there yet. */
  resolveExact(names: readonly string[]): Place {
    return this.requireRight(this.walkToUnchecked(names));
  }

  /** The place of a new entry: its folders may be in any spelling, and its own name is exact. */
  resolveNew(names: readonly string[]): Place {
    const folder = this.walkToAnySpelling(names.slice(0, -1));
    const name = names.at(-1);
    return name === undefined ? this.requireRight(folder) : this.resolveChild(folder, name);
  }

  /** One step down, by a name that a client gave. */
  resolveChild(parent: Place, name: string): Place {
    return this.requireRight(this.stepByClientsName(parent, name));
  }

  /** One step down, by a name from the folder's listing. Nothing if the actor may not see it. */
  resolveListed(folder: Place, name: string): Place | undefined {
    const place = attempt(() => this.step(folder, name));
    // A folder that the actor has other rights on is shown, and cannot be entered.
    const isShown =
      place && (this.mayList(place) || (place.kind === 'folder' && this.isInOrAboveGrant(place)));
    return isShown ? place : undefined;
  }

  /** A name to delete or move. It takes the right on the folder that holds it. */
  resolveToRemove(names: readonly string[]): Place {
    return this.requireRightOnParent(this.walkToVisible(names));
  }

  /** A name to move or copy to. That too takes the right on the folder that holds it. */
  resolveDestination(names: readonly string[]): Place {
    const folder = this.walkToAnySpelling(names.slice(0, -1));
    const name = names.at(-1);
    if (!folder.rights.includes(this.need)) throw new MissingRight(this.need);
    return name === undefined ? folder : this.stepByClientsName(folder, name);
  }

  /** An entry to copy. The right to read it will do as well. */
  resolveToCopy(names: readonly string[]): Entry {
    const place = this.walkToVisible(names);
    return toEntry(place.rights.includes('read') ? place : this.requireRight(place));
  }

  /** A folder to step down from with `resolveChild`. No right on the folder itself is checked. */
  walkToUnchecked(names: readonly string[]): Place {
    return this.follow(names, (parent, name) => this.stepByClientsName(parent, name));
  }

  /** True with the right on the place, and for a folder above a grant, which lists the way there. */
  mayList(place: Place): boolean {
    if (place.rights.includes(this.need)) return true;
    return place.kind === 'folder' && this.actor.grants.isAboveGrant(place.realPath);
  }

  /** Whether the actor may manage what was once at this real path. */
  mayManagePath(names: readonly string[]): boolean {
    const { grants } = this.actor;
    if (names.some((name) => this.isHidden(name))) return false;
    if (grants.top.rights.includes('manage')) return true;
    return grants.rightsOn(join(this.shared.root, ...names)).includes('manage');
  }

  isHidden(name: string): boolean {
    if (name[0] !== '.') return false;
    return isStateName(name) || !(this.shared.dotfiles || name === this.shared.onlyFile);
  }

  private requireRight(place: Place): Place {
    if (!place.rights.includes(this.need)) throw new MissingRight(this.need);
    return place;
  }

  private requireRightOnParent(place: Place): Place {
    if (!(place.parent ?? place).rights.includes(this.need)) throw new MissingRight(this.need);
    return place;
  }

  private isInOrAboveGrant({ rights, realPath }: Place): boolean {
    return rights.length > 0 || this.actor.grants.isAboveGrant(realPath);
  }

  /** A hidden name is not found here, and gets no error that explains it. */
  private walkToVisible(names: readonly string[]): Place {
    if (names.some((name) => this.isHidden(name))) throw new NotFound();
    return this.walkToAnySpelling(names);
  }

  private walkToAnySpelling(names: readonly string[]): Place {
    return this.follow(names, (parent, name) => {
      const place = this.mayLookAt(parent, name) ? this.stepByClientsName(parent, name) : undefined;
      if (place && place.kind !== 'missing') return place;
      const hasOneSpelling = /^[ -~]*$/.test(name);
      if (place && hasOneSpelling) return place;
      const others = ['NFC', 'NFD'].map((form) =>
        attempt(() => this.step(parent, name.normalize(form))),
      );
      return others.find(isEntry) ?? place ?? this.stepByClientsName(parent, name);
    });
  }

  private follow(names: readonly string[], step: (parent: Place, name: string) => Place): Place {
    const { top } = this.actor.grants;
    // The top's stats are from when the grants were made, so it is looked at again as a target.
    if (!names.length) return { ...lookAtTop(top.realPath, top.depth), rights: top.rights };
    return names.reduce(step, top);
  }

  private stepByClientsName(parent: Place, name: string): Place {
    const place = this.step(parent, name);

    // A disk that counts in characters may hold a longer name than a client may create.
    if (!place.stats && Buffer.byteLength(name) > LIMITS.nameBytes) {
      throw new Invalid(`${quote(name)} is too long: a name has at most 255 bytes`);
    }
    // On Windows and FAT disks every entry also answers to a short name, even a hidden entry.
    const mayBeShortName = /^[^.]{1,6}~\d+(\.[^.]{0,3})?$/.test(name);
    if (mayBeShortName && place.stats && !findListedName(parent.realPath, name)) {
      throw new Invalid(`${quote(name)} is the short name of another entry`);
    }
    return place;
  }

  /** Every name passes here. Gives the child's place, with the actor's rights on it. */
  private step(parent: Place, name: string): Place {
    this.checkName(name);
    if (!this.mayLookAt(parent, name)) throw new MissingRight(this.need);
    checkReachable(parent);
    if (parent.problem) throw new NotFound();

    const mayFollow = (target: string) => this.mayFollowSymlink(parent, target);
    const place = lookAt(parent, name, childPath(parent, name), parent.depth + 1, mayFollow);
    const isPlainStep =
      place.realPath === place.entryPath && isWithin(parent.realPath, this.shared.root);
    place.rights = isPlainStep
      ? this.actor.grants.addRightsAt(place.realPath, parent.rights)
      : this.rightsThroughSymlink(parent, place.realPath);

    // "Broken" would tell a confined actor that a path outside its grants does not exist.
    if (place.problem === BROKEN_SYMLINK && !this.mayReadEverything()) {
      place.problem = UNSHARED_SYMLINK;
    }
    return place;
  }

  private mayReadEverything(): boolean {
    return this.actor.grants.rightsOn(this.shared.root).includes('read');
  }

  private mayLookAt(parent: Place, name: string): boolean {
    return (
      this.allowsLookingInside(parent.rights) ||
      this.actor.grants.leadsToGrant(childPath(parent, name))
    );
  }

  /** Whether these rights on a folder let this request use the names in it. */
  private allowsLookingInside(rights: readonly Right[]): boolean {
    return rights.includes(this.need) || rights.includes('read');
  }

  /** Rights are judged where a symlink leads. Outside the shared folder, its folder's carry on. */
  private rightsThroughSymlink(parent: Place, target: string): readonly Right[] {
    const there = this.actor.grants.rightsOn(target);
    return isWithin(target, this.shared.root) ? there : unionOfRights(parent.rights, there);
  }

  private mayFollowSymlink(parent: Place, target: string): boolean {
    const { root, followSymlinks, onlyFile } = this.shared;
    const names = relative(root, target).split(sep);
    const isServed = isWithin(target, root)
      ? !names.some((name) => this.isHidden(name))
      : followSymlinks && !names.some(isStateName);
    if (!isServed && !onlyFile) return false;

    const rights = this.rightsThroughSymlink(parent, target);
    return this.allowsLookingInside(rights) || this.actor.grants.isAboveGrant(target);
  }

  private checkName(name: string): void {
    // Windows would read these as a separator, a stream or another spelling.
    const isWindowsAlias = sep === '\\' && /[\\:]|[. ]$/.test(name);
    if (isWindowsAlias || /^\.{0,2}$|[/\0]/.test(name)) {
      throw new Invalid(`${quote(name)} is not a valid name`);
    }
    if (!this.isHidden(name)) return;
    const reason = isStateName(name) ? 'is reserved' : 'starts with a dot, which needs --dotfiles';
    throw new NotAllowed(`The name ${quote(name)} ${reason}`);
  }
}
