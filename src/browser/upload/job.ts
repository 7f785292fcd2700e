// One file on its way to the server.

/** The folder that files were picked for. The jobs of one pick share the object. */
export type Destination = {
  folder: string;
  mayRead: boolean;
  /** Whether it is named after the sender. Only an upload can make a folder there. */
  isSendersOwn?: boolean;
  /** The folders at, above or below it that are known to be there. None is made again unasked. */
  known: Set<string>;
  /** Whether to make such a folder again. It is there while the user is asked, and after a no. */
  remaking?: Promise<boolean> | undefined;
};

/** A file of a pick. `below` is its own folder within that, and a `problem` keeps it back. */
export type Picked = { file: File; below?: string; problem?: string };

export type Job = {
  file: File;
  destination: Destination;
  /** The folder that it goes to, below the root. It ends in a slash unless it is empty. */
  folder: string;
  /** Its path among what was picked. */
  label: string;
  state: 'waiting' | 'running' | 'saved' | 'failed' | 'cancelled' | 'skipped';
  note: string;
  /** Whether it has begun to be found out if the file is there already. */
  isScreened?: boolean;
  /** Computed only where a file of the same name, size and time may be another. */
  sha256?: string | undefined;
  /** The path that the server says it got, and what takes it back. */
  saved?: { path: string; receipt: string };
  /** Whether it counts as saved because the folder already had it. */
  wasThere?: boolean;
  /** How many bytes have left, and how many the server has confirmed, if that is known. */
  sent: number;
  offset?: number | undefined;
  isUnreadable?: boolean;
  /** Whether it is skipped because the server takes no hidden names. */
  isHidden?: boolean;
  /** Whether an earlier pick has left it, so that the summary does not count it. */
  isEarlier?: boolean;
  /** Whether it is in a batch now, or was in one that did not save it. */
  batch?: 'running' | 'failed' | undefined;
  /** The server finds the upload again by `key`. `storageName` keeps that across a reload. */
  key?: string | undefined;
  storageName?: string | undefined;
  url?: string | undefined;
  /** What is under way for it, at the server or in the worker. */
  request?: { abort(): void } | undefined;
  row?: HTMLElement;
};

/** Where the jobs are kept, and where their sender reports on them. */
export type JobBoard = {
  readonly jobs: readonly Job[];
  update(job: Job, state: Job['state'], note: string): void;
  /** Puts a job back among those that wait. */
  retry(job: Job): void;
};

/** All that is known of a file without reading it. Different files may well share it. */
export function likenessOf({ folder, file }: Job): string {
  return `${folder}${file.name} ${file.size} ${file.lastModified}`;
}

export function isOpen({ state }: Job): boolean {
  return state === 'waiting' || state === 'running';
}

/** `a/`, `a/b/` and `a/b/c/` for the last of those. */
export function listFoldersOnWay(folder: string): string[] {
  return [...folder.matchAll(/\//g)].map(({ index }) => folder.slice(0, index + 1));
}

/** The deepest folder on the job's way that is known to be there, or else an empty text. */
export function findKnownFolder({ folder, destination }: Job): string {
  return listFoldersOnWay(folder).findLast((above) => destination.known.has(above)) ?? '';
}
