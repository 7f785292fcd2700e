// The folder that is served.

import * as fs from 'node:fs';
import { codeOf, reasonOf, UsageError } from '../../base/errors.ts';
import { quote } from '../../base/text.ts';
import { lookAtTop, type Place } from './place.ts';

export function openRoot(folder: string): Place {
  try {
    fs.opendirSync(folder).closeSync();
    return lookAtTop(fs.realpathSync.native(folder), 0);
  } catch (error) {
    const Failure = /ENOENT|ENOTDIR/.test(codeOf(error)) ? UsageError : Error;
    throw new Failure(`cannot serve the folder ${quote(folder)}: ${reasonOf(error)}`);
  }
}
