// A file's SHA-256.

import * as crypt from 'node:crypto';
import type { Context } from '../../http/context.ts';
import { TEXT } from '../../http/headers.ts';
import type { Entry } from '../../store/gate/place.ts';
import { withReader } from '../../store/reading/files.ts';

/** The line that `sha256sum` would print for a file. */
export async function sendChecksum(context: Context, file: Entry): Promise<void> {
  const hash = crypt.createHash('sha256');
  await withReader(file.realPath, async (reader) => {
    for await (const chunk of reader.readChunks(context.store.workload.chunkSize)) {
      if (context.isClientGone) return;
      hash.update(chunk);
    }
  });
  if (context.isClientGone) return;

  // sha256sum escapes these characters, and marks the line with a backslash when it did.
  const name = file.name.replace(/[\\\n\r]/g, (char) => JSON.stringify(char).slice(1, -1));
  const mark = name === file.name ? '' : '\\';
  return context.send(200, TEXT, `${mark}${hash.digest('hex')}  ${name}\n`);
}
