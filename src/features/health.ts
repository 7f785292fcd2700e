// The health check.

import type { Context } from '../http/context.ts';
import { TEXT } from '../http/headers.ts';
import { folderGone } from '../store/disk/errors.ts';
import { checkFolderOpens } from '../store/disk/listing.ts';

export async function checkHealth(context: Context): Promise<void> {
  await checkFolderOpens(context.store.root).catch(() => Promise.reject(folderGone()));
  return context.send(200, TEXT, 'OK');
}
