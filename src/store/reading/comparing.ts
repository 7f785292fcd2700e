// Comparing the bytes of two files.

import { MiB } from '../../base/limits.ts';
import { type FileReader, withReader } from './files.ts';

/** Both are real paths that have passed the gate. Throws if either changes meanwhile. */
export function holdSameBytes(a: string, b: string): Promise<boolean> {
  return withReader(a, (first) => withReader(b, (second) => compareChunks(first, second)));
}

async function compareChunks(first: FileReader, second: FileReader): Promise<boolean> {
  if (first.stats.size !== second.stats.size) return false;
  const others = second.readChunks(MiB);
  try {
    for await (const chunk of first.readChunks(MiB)) {
      const { value: other } = await others.next();
      if (!chunk.equals(other)) return false;
    }
    return true;
  } finally {
    await others.return(undefined);
  }
}
