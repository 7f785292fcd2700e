// The health check.

import * as disk from 'node:fs/promises';
import { ignore } from '../common/attempt.ts';
import type { Context } from '../http/context.ts';
import { TEXT } from '../http/headers.ts';
import { folderGone } from '../store/errors.ts';

export async function checkHealth(context: Context): Promise<void> {
  const folder = await disk.opendir(context.store.root).catch(ignore);
  if (!folder) throw folderGone();
  await folder.close();
  context.send(200, TEXT, 'OK');
}
