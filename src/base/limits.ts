// Every limit of the server that an operator or a client could meet.
//
// The page has its own, in `browser/limits.ts`. What only tunes speed, such as a buffer's size,
// stands beside its code, and the defaults of options stand in `settings.ts`.

import { channel } from 'node:diagnostics_channel';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const LIMITS = {
  // Connections and requests
  backlog: 4096, // Connections that wait to be accepted.
  headerBytes: 256 * KiB, // A page of selected names travels in the URL.
  ifHeaderBytes: 8 * KiB,
  smallBodyBytes: 64 * KiB, // A sign-in form, or the JSON for a share link.
  qrBytes: 2 * KiB,
  ranges: 100, // In one request.
  idleTimeoutMs: 2 * MINUTE,
  drainMs: 30_000, // How long a refused body is read, so that its sender sees the answer.
  preflightCacheSeconds: 600,
  keptAnswers: 2000, // To the page's latest changes, for its repeats.
  keptAnswerBytes: 8 * KiB,

  // Crowds. Past a budget, more work of its kind waits.
  memoryBudgets: {
    bodies: 16 * MiB, // While they arrive.
    batches: 48 * MiB, // Of tus, until they are stored.
    xml: 32 * MiB,
    trees: 64 * MiB, // Zips, and PROPFINDs of depth infinity.
    listings: 24 * MiB,
    subtitles: 24 * MiB,
    markdown: 16 * MiB,
    answers: 48 * MiB, // The text that is being sent, and its compressor.
  },
  smallLeaseBytes: 256 * KiB, // Work that holds no more never waits.
  stallMs: 10_000, // Then a silent client is cut off, if others wait for its memory.

  // Paths
  nameBytes: 255, // What common file systems allow.
  nameTrialMs: MINUTE, // How long the server remembers which names a disk takes.
  depth: 64,
  symlinks: 40, // In one path. Linux follows as many.

  // Uploads
  formParts: 5000,
  formFieldBytes: KiB,
  savedCookieNames: 100, // The page after a form names so many of the saved files.
  savedCookieBytes: 2000,
  sentCookieMs: 7 * DAY, // The upload page lists so long what a form has sent, as far as that fits.
  tusMetadataBytes: 32 * KiB,
  tusKeyLength: 16, // At least.
  tusBatchFiles: 50,
  tusBatchBytes: MiB,
  tusOfferFiles: 500,
  namesakesMs: 10_000, // How long the search for a duplicate remembers a long run of numbers.
  draftIdleMs: 10 * MINUTE, // A live draft is touched ten times as often.
  resumeIdleMs: DAY,

  // Quotas, expiry and receipts
  quotaCountMs: 2 * MINUTE, // An upload that finds an older count of its quota starts a new one,
  quotaWaitMs: 500, // and waits so long for it.
  roomWaitMs: 250, // The upload page waits no longer for a part of the room that it shows,
  listingRoomWaitMs: 10, // and a listing no longer than this.
  plentyBytes: 1024 * MiB, // While more is free, the page's figure leaves out the trash.
  usageMs: 30_000, // For adding up one folder.
  receiptPathBytes: 768, // A longer path gets no receipt, whose header a proxy might refuse.
  receiptKeyMs: DAY, // How long a server seals receipts with one key.

  // Listings
  pageRows: 1000,
  rememberedViews: 100,
  choiceCookieMs: 365 * DAY,
  watchedFolders: 1000,
  scanIntervalMs: 700, // Between two scans of a folder that a page shows.
  scannedEntriesPerSecond: 2000, // In one such folder.
  scanWaitMs: 500, // A page that asks meanwhile gets what the scan before found.
  searchHits: 1000,
  searchMs: 5000,
  latestFiles: 8, // On the front page.
  latestAmongEntries: 5000, // They are looked for among so many, the nearest first,
  latestMs: 500, // and for so long.

  // Texts
  textSampleBytes: 4096, // So much of a file tells whether it is text.
  encodingSampleBytes: MiB,
  subtitleBytes: 4 * MiB,
  markdownBytes: 256 * KiB,
  markdownTokens: 150_000, // Three a cell. Short rows are filled up, so few lines make millions.
  markdownPictures: 500, // Any further one is shown as a link.
  markdownHtmlGrowth: 4, // The HTML may be so many times `markdownBytes`.
  markdownHeapMegabytes: 256,
  markdownMs: 2000, // For rendering one file.
  markdownRetryMs: 10 * MINUTE, // How long a file that twice took longer stays refused.
  markdownCacheBytes: 16 * MiB,
  waitingMarkdown: 32,

  // Zips
  zipEntries: 250_000, // Each is held in memory until the archive's directory is written.
  zipBytesPerName: 64, // The body that names a selection may have so many for each of those.
  zipNameBytes: 16 * KiB, // One name in that body. It may be a path, and is percent-encoded.
  zipNamesLeftOut: 1000, // How many of the entries that cannot be served get named.
  zipGrowingMs: DAY, // A file that was written this lately may grow while it is zipped.
  zipGrowingFiles: 100, // Each is read once more, before the zip's first byte.
  zipGrowingBytes: 128 * MiB, // Of those files together. Past this, only text is read.
  zipGrowingTextBytes: 2048 * MiB,
  watchedZips: 1000, // For so many, a page can ask how they have ended.

  // Pictures
  pictureSides: { thumb: 400, screen: 2000 },
  picturePixels: 210_000_000,
  pictureFileBytes: 256 * MiB,
  pictureMemoryBytes: 160 * MiB, // What a format may take that needs the whole picture in memory.
  heicTiles: 65_536,
  heicThumbnails: 8,
  heicTransformations: 8,
  decoderBytes: 270 * MiB, // The decoder ends itself when it grows past this.
  decoderJobMs: 30_000,
  decoderIdleMs: 30_000,
  decoderRetryMs: MINUTE, // After sharp has failed to load.
  waitingPictures: 2000,
  pictureCacheBytes: 512_000_000,
  pictureMemoryCacheBytes: 24 * MiB,
  cachedRefusalMs: DAY, // Then a picture that could not be read is tried again.
  lateRefusalMs: HOUR, // The same for one that twice took too long, or too much memory.

  // WebDAV
  treeEntries: 250_000, // In one PROPFIND of depth infinity.
  xmlBytes: MiB,
  xmlTags: 10_000,
  xmlNamespaceLength: 256,
  propertyBytes: 64 * KiB, // What clients may attach to one entry.
  locks: 10_000,
  lockSeconds: 3600,
  lockOwnerBytes: 2 * KiB,

  // Users and share links
  loginBytes: 4096, // Of an HTTP Basic login, in base64.
  logins: 10_000, // Right ones, wrong ones, waiting ones, and addresses that failed: each so many.
  loginFailures: 10, // From one address, in `loginWindowMs`.
  loginWindowMs: MINUTE,
  waitingLogins: 100, // Different ones, from one address.
  signInsPerUser: 100, // One more ends that user's oldest.
  signInMs: 30 * DAY,
  removedUserSearchMs: 500, // The start waits no longer. The search then goes on behind it.
  shareLinks: 1000,
  shareLinkHours: 87_600,
  shareLinkDefaultHours: 168,
  shareLinkSubtitles: 100,
  shareLinkNoteLength: 2000,
  shareLinkPasswordLength: 256,
  shareLinkSaveMs: MINUTE, // For a program that has moved a shared file aside, to save it anew.

  // Disks
  diskThreads: 16, // One disk's share of the thread pool, and the concurrency of a long job.
  inlineCallMs: 15, // A fast disk that blocks for longer is asked through the pool for a while.
  diskWaitMs: 45_000, // For one call on a disk. One that sleeps wakes in less.
  flushWaitMs: 10 * MINUTE,
  mountPointWaitMs: 100, // How long a listing waits for another disk that is mounted in it.
  mountTableBytesPerMs: 250, // A longer table of mounts takes longer to read, so it is kept longer.
  renameRetryMs: 1500, // On Windows, the pause between tries doubles until it passes this.
  mutexMs: 10_000, // The holder of a mutex on disk counts as crashed once it is silent so long.
  idleSweepMs: 7 * DAY, // How long the sweeper leaves a disk that may be asleep.
  reservePercent: 1, // Without --min-free, the lesser of these two stays free.
  reserveBytes: 1024 * MiB,

  // The trash
  versions: 30, // Of one file by one user.
  versionTidyingMs: 1000, // A save waits no longer. Comparing two large files goes on behind it.
  trashSearchMs: 1000, // Between two searches for a folder that another server has deleted.
  freeingMs: 10_000, // For a disk to report the space that an eviction has freed.
  evictionPauseMs: HOUR, // After one that has freed nothing.

  // The self-signed certificate
  certificateLifeMs: 820 * DAY, // Apple's systems accept at most 825 days.
  certificateRenewalMs: 30 * DAY, // Before its end.
  certificateEarlierNames: 30, // A new one keeps so many names of the one before.

  // The process
  logBytes: MiB, // What may wait for a stopped terminal or an unread pipe.
  pollingLogMs: HOUR, // An open listing's requests are logged once in this time.
  sanityMs: 20_000, // For each request of the `sanity` command.
  terminalClosingMs: 5000, // Some terminals send their SIGHUP first, and close a moment later.
  stopMs: 3500, // After SIGTERM: for transfers to end,
  stopCleanUpMs: 1000, // then for those that were cut off to clean up,
  stopHooksMs: 400, // then for the plugins' onClose hooks,
  stopThreadsMs: 2000, // and then for the last calls on a disk.
} as const;

// The tests shorten a limit from a preloaded module. The names are not a stable interface.
channel('file-server.limits').publish(LIMITS);
