// Every limit on a size, a count or a time.

import { channel } from 'node:diagnostics_channel';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const LIMITS = {
  nameBytes: 255, // What common file systems allow.
  depth: 64,
  formParts: 5000,
  tusBatchFiles: 50,
  tusBatchBytes: MiB,
  tusOfferFiles: 500,
  ranges: 100, // In one request.
  pageRows: 1000,
  watchedFolders: 1000,
  surveyRestMs: 700, // Between two looks at every entry of a folder that a page shows.
  surveyedEntriesPerSecond: 2000, // In one such folder.
  surveyWaitMs: 500, // A page that asks meanwhile gets what the look before found.
  routineLogMs: HOUR, // An open listing's requests are logged once in this time.
  searchHits: 1000,
  searchMs: 5000,
  treeEntries: 250_000, // In one PROPFIND of depth infinity.
  logBytes: MiB, // What may wait for a stopped terminal or an unread pipe.
  markdownBytes: 256 * KiB,
  markdownMs: 2000, // For rendering one file.
  markdownRetryMs: 10 * MINUTE, // How long a file that took longer stays refused.
  markdownCacheBytes: 16 * MiB,
  waitingMarkdown: 32,
  zipEntries: 250_000, // Each is held in memory until the archive's directory is written.
  zipGrowingMs: DAY, // A file that was written this lately may grow while it is zipped.
  zipGrowingFiles: 100, // Each is read once more, before the zip's first byte.
  zipGrowingBytes: 128 * MiB, // Of those files together. Past this, only text is read.
  zipGrowingTextBytes: 2048 * MiB,
  xmlBytes: MiB,
  xmlTags: 10_000,
  propertyBytes: 64 * KiB, // What WebDAV clients may attach to one entry.
  locks: 10_000,
  lockSeconds: 3600,
  logins: 10_000, // Right ones, wrong ones, waiting ones, and addresses that failed: each so many.
  signInsPerUser: 100, // One more ends that user's oldest.
  signInMs: 30 * DAY,
  links: 1000,
  linkHours: 87_600,
  linkSaveMs: MINUTE, // For a program that has moved a linked file aside, to put the new one there.
  loginFailures: 10, // In a minute, from one address.
  waitingLogins: 100, // Different ones, from one address.
  headerBytes: 256 * KiB, // A page of ticked names travels in the URL.
  picturePixels: 210_000_000,
  pictureFileBytes: 256 * MiB,
  pictureMemoryBytes: 160 * MiB, // What a format may take that needs the whole picture in memory.
  decoderBytes: 270 * MiB, // The decoder ends itself when it grows past this.
  decoderJobMs: 30_000,
  decoderIdleMs: 30_000,
  waitingPictures: 2000,
  pictureCacheBytes: 512_000_000,
  pictureMemoryCacheBytes: 24 * MiB,
  subtitleBytes: 4 * MiB,
  silenceMs: 2 * MINUTE,
  lingerMs: 30_000, // How long a refused body is drained, so that its sender sees the answer.
  draftIdleMs: 10 * MINUTE, // A live draft is touched ten times as often.
  resumeIdleMs: DAY,
  mutexMs: 10_000, // After this long, the holder of a mutex on disk counts as crashed.
  diskThreads: 16, // One disk's share of the thread pool, and how many calls a long job overlaps.
  inlineCallMs: 15, // A fast disk that blocks for longer is asked through the pool for a while.
  mountTableBytesPerMs: 250, // A longer table of mounts takes longer to read, so it is kept longer.
  diskWaitMs: 45_000, // For one call on a disk. One that sleeps wakes in less.
  flushWaitMs: 10 * MINUTE,
  freeingMs: 10_000, // For a disk to report the room that the trash gave up.
  idleSweepMs: 7 * DAY, // How long the sweeper leaves a disk that may be asleep.
  versions: 30, // In the trash, of one file by one user.
  stopMs: 3500, // What transfers get after SIGTERM; their clean-up gets a second more.
} as const;

// The tests shorten a limit from a preloaded module. The names are not a stable interface.
channel('file-server.limits').publish(LIMITS);
