// What each template is given.

import type { Kind } from './kinds.ts';

/** What the `rows` template shows of an entry. `problem` says why it cannot be served. */
export type RowView = {
  name: string;
  kind: Kind;
  url: string;
  size: string;
  time: string;
  /** What the sender may do with it, as words. */
  may: string;
  problem: string | undefined;
};
