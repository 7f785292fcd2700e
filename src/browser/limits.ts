// The page's limits that a user can meet. The server's are in `base/limits.ts`.

/** The largest file that the editor opens. The server judges an encoding by no more. */
export const MAX_EDIT_BYTES = 1024 * 1024;
/** How many "(my version)" copies of one file the editor makes. */
export const MAX_EDIT_COPIES = 100;
/** How much of a text file the viewer shows. */
export const MAX_PREVIEW_BYTES = 64 * 1024;
/** The largest part of a file that is read at once. A video's first frame must fit in it. */
export const MAX_PART_BYTES = 4 * 1024 * 1024;
/** The largest request of an upload. A proxy that refuses it lowers it. */
export const MAX_PIECE_BYTES = 64 * 1024 * 1024;
/** An upload's request that is silent for so long is sent again. */
export const UPLOAD_IDLE_TIMEOUT_MS = 30_000;
/** How many unfinished uploads the page remembers, and for how long: as long as the server does. */
export const MAX_UNFINISHED_UPLOADS = 1000;
export const MAX_UNFINISHED_AGE_MS = 24 * 60 * 60 * 1000;
/** How many of the files that it has sent to a drop box the page remembers, and for how long. */
export const MAX_SENT_FILES = 2000;
export const MAX_SENT_AGE_MS = 7 * 24 * 60 * 60 * 1000;
/** The latest last day of a share link. The server allows ten years. */
export const MAX_LINK_DAYS = 3648;
