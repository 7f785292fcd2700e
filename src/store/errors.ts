// The ways in which the store says no.

import { codeOf } from '../base/errors.ts';
import { LIMITS } from '../base/limits.ts';
import type { Right } from '../base/rights.ts';
import { quote } from '../base/text.ts';

/** Its message is fit for whoever asked. Each direct subclass has a status in `STATUSES`. */
export class StoreError extends Error {}

/** A name, a path or a wish that can never work. */
export class Invalid extends StoreError {}

export class NotFound extends StoreError {
  constructor(message = 'Not found') {
    super(message);
  }
}

/** The server's rules, or the disk's permissions, forbid it. */
export class NotAllowed extends StoreError {}

/** The actor lacks a right, which another actor may have. */
export class MissingRight extends NotAllowed {
  constructor(right: Right | 'any') {
    super(`You do not have ${right === 'any' ? 'any' : `the "${right}"`} right here`);
  }
}

/** What is on the disk just now stands in the way. */
export class Conflict extends StoreError {}

export class NameTaken extends Conflict {
  constructor(name: string) {
    super(`The name ${quote(name)} is taken`);
  }
}

/** The folder that would hold a new entry does not exist. */
export class MissingFolder extends Conflict {
  constructor(path: string) {
    super(`The folder ${quote(path)} does not exist`);
  }
}

/** It could be done only by replacing or losing something, and the caller has ruled that out. */
export class RuledOut extends StoreError {}

export class Locked extends StoreError {
  constructor(name: string) {
    super(`${quote(name)} is locked: another program has it or its folder open`);
  }
}

export class TooLarge extends StoreError {}

/** The disk is full, and nothing has changed. */
export class NoRoom extends StoreError {}

/** It may work later. */
export class Unavailable extends StoreError {}

export type StoreErrorKind = new (message: string) => StoreError;

const DISK_FAULT = 'The disk reports a fault';

const SYSTEM_ERRORS: [codes: RegExp, kind: StoreErrorKind, message: string][] = [
  [/^(ENOENT|ENOTDIR|ELOOP)$/, NotFound, 'Not found'],
  [/^(EACCES|EPERM)$/, NotAllowed, 'The server has no permission for this on its disk'],
  [/^EROFS$/, NotAllowed, 'The disk is read-only'],
  [/^(ENOSPC|EDQUOT)$/, NoRoom, 'The disk is full'],
  [/^EFBIG$/, TooLarge, 'The file is too large for this disk'],
  [/^ENAMETOOLONG$/, Invalid, 'The name or path is too long for this disk'],
  [/^(EINVAL|EILSEQ)$/, Invalid, 'This disk does not accept the name'],
  [/^(EEXIST|ENOTEMPTY|EISDIR)$/, Conflict, 'The name is taken'],
  [/^EBUSY$/, Conflict, 'It is in use, or a disk is mounted there'],
  [/^(EMFILE|ENFILE)$/, Unavailable, 'The server has too many files open; try again'],
  [/^(EIO|ESTALE|ENOTCONN|ETIMEDOUT|EHOSTDOWN|ENODEV|ECONNABORTED)$/, Unavailable, DISK_FAULT],
];

/** The store lets the system's errors pass. This says what one means, if its code is foreseen. */
export function explainSystemError(error: unknown): StoreError | undefined {
  for (const [codes, Kind, message] of SYSTEM_ERRORS) {
    if (codes.test(codeOf(error))) return new Kind(message);
  }
}

/** Whether the disk gave no answer to go by. Such an error never means "there is nothing". */
export function isDiskFault(error: unknown): boolean {
  return (explainSystemError(error) ?? error) instanceof Unavailable;
}

/** For `catch`: swallows a refusal, such as "not found", and throws a fault of the disk. */
export function unlessFault(error: unknown): undefined {
  if (isDiskFault(error)) throw error;
}

export function diskFault(): Unavailable {
  return new Unavailable(DISK_FAULT);
}

export function diskSilent(): Unavailable {
  return new Unavailable('The disk does not answer; try again later');
}

export function diskUnmounted(): Unavailable {
  return new Unavailable('The disk is not mounted');
}

export function folderGone(): Unavailable {
  return new Unavailable('The shared folder is not reachable');
}

export function diskTooFull(): NoRoom {
  return new NoRoom('The disk is too full for this upload');
}

export function tooDeep(): Invalid {
  return new Invalid(`The path is too deep: at most ${LIMITS.depth} folders`);
}

export function fileChanged(): Conflict {
  return new Conflict('The file changed while it was being read; try again');
}
