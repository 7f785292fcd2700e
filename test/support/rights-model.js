// What a set of grants allows, worked out from the manual's rules and not from the server's code.
// A path is `/a/b`, and the shared folder is the empty text.
import { posix } from 'node:path';
import { FOLDER } from './snapshot.js';

export const parentOf = (path) => path.slice(0, path.lastIndexOf('/'));
export const nameOf = (path) => path.slice(path.lastIndexOf('/') + 1);
export const isWithin = (path, folder) => `${path}/`.startsWith(`${folder}/`);

export class RightsModel {
  /** `tree` is a snapshot, `grants` are `{ path, rights }`, and the sender's paths start at `top`. */
  constructor(tree, grants, top = '') {
    this.tree = tree;
    this.grants = grants;
    this.top = top;
  }

  may(right, path) {
    return this.grants.some((grant) => grant.rights.includes(right) && isWithin(path, grant.path));
  }

  mayAnywhere(right) {
    return this.grants.some(({ rights }) => rights.includes(right));
  }

  /** Deleting, moving, and taking a moved or copied entry need `manage` on the folder. */
  managesFolderOf(path) {
    return path !== '' && this.may('manage', parentOf(path));
  }

  leadsToGrant(path) {
    return this.grants.some((grant) => isWithin(grant.path, path));
  }

  /** Whether anything that the sender does may depend on this path. */
  concerns(path) {
    return this.leadsToGrant(path) || this.grants.some((grant) => isWithin(path, grant.path));
  }

  /** A folder above a grant can be listed too. */
  mayOpen(path) {
    if (this.may('read', path)) return true;
    const isAbove = this.grants.some((grant) => isWithin(parentOf(grant.path), path));
    return isAbove && this.mayAnywhere('read');
  }

  /** Whether a listing of its folder has it. A drop box is shown, and cannot be opened. */
  isListed(path) {
    const isOnWay = this.kindOf(path) === 'folder' && this.leadsToGrant(path);
    return this.mayOpen(parentOf(path)) && (isOnWay || this.may('read', path));
  }

  kindOf(path) {
    const content = path === '' ? FOLDER : this.tree.get(path);
    if (content === undefined) return 'missing';
    if (content === FOLDER) return 'folder';
    return content.startsWith('-> ') ? 'link' : 'file';
  }

  childrenOf(folder) {
    return [...this.tree.keys()].filter((path) => parentOf(path) === folder);
  }

  /** Where a name leads. Nothing for a symlink that leaves the sender's root. */
  follow(path) {
    if (this.kindOf(path) !== 'link') return path;
    const target = this.tree.get(path).slice('-> '.length);
    const real = posix.join('/share', parentOf(path), target);
    return isWithin(real, `/share${this.top}`) ? real.slice('/share'.length) : undefined;
  }

  /**
   * The places that a client's names may stand for, since another Unicode form may be tried.
   * `entry` is where the last name is, and `real` is where that leads. A place `isSure` if it is
   * written exactly, and each symlink on the way is in a folder that the sender may read.
   */
  locate(names) {
    let places = [{ entry: this.top, real: this.top, isSure: true }];
    for (const name of names) places = places.flatMap((parent) => this.stepDown(parent, name));
    return places;
  }

  stepDown(parent, name) {
    if (parent.real === undefined) return [];
    const forms = new Set([name, name.normalize('NFC'), name.normalize('NFD')]);
    const entries = [...forms].map((form) => `${parent.real}/${form}`);
    return entries
      .filter((entry) => this.concerns(entry))
      .map((entry) => {
        const isOpen = this.kindOf(entry) !== 'link' || this.may('read', parent.real);
        const isExact = nameOf(entry) === name && this.kindOf(parent.real) === 'folder';
        return { entry, real: this.follow(entry), isSure: parent.isSure && isExact && isOpen };
      });
  }
}
