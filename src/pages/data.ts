// What each template is given, as `it`. `npm run lint` checks the templates against these types.

import type { Right } from '../base/rights.ts';
import type { Kind } from './kinds.ts';

/** The whole pages. Each also gets the `Frame`. A new one needs a file in `templates/`. */
export type PageData = {
  home: UploadTarget & {
    may: RightFlags;
    /** The folder that uploads go to, and the others that the sender could choose. */
    path: string | undefined;
    otherPaths: string[];
    /** An address that other devices can reach, and its QR code as SVG. */
    shared: string | undefined;
    qr: string | undefined;
    /** The files that came last, for a sender who may read. */
    latest: LatestFileView[];
    /** What this browser has sent with no script, the latest first. */
    sent: SentFileView[];
  };
  folder: UploadTarget &
    Paging & {
      name: string;
      url: string;
      /** The folders above it, the root first, with the sender's rights as words. */
      crumbs: { name: string; url: string; may: string }[];
      may: RightFlags;
      /** What the sender may do with a row that says nothing else, as words. */
      usualRights: string;
      view: ListingView;
      sort: string;
      order: 'asc' | 'desc';
      /** The search text, and whether the search was cut short. */
      q: string;
      truncated: boolean;
      /** The folder's README, as HTML. */
      readme: string | undefined;
    };
  file: {
    name: string;
    kind: Kind;
    size: string;
    url: string;
    /** The file as HTML, if it can be rendered. */
    markdown: string | undefined;
    /** The files that a film's share link brings along. */
    subtitles: { name: string; url: string }[];
  };
  /** `newestId` is that of the latest entry, on whichever page. */
  trash: Paging & { url: string; days: number; newestId: string };
  links: { rows: LinkRowView[] };
  'sign-in': SignInFields;
  'link-password': { action: string; to: string; problem: string };
  error: { status: number; message: string; isDeadLink: boolean };
};

/** The templates that pages include, and the rows, which are rendered apart. */
export type PartData = {
  /** `body` is the page's own HTML. */
  layout: Frame & { body: string };
  header: Frame;
  'entry-menu': Frame;
  dialogs: Frame;
  viewer: Frame;
  dock: Frame;
  'share-dialog': Frame;
  'guest-note': Frame;
  room: UploadTarget & { may: RightFlags };
  sent: Frame & PageData['home'];
  'upload-form': Frame & UploadTarget;
  'sign-in-form': Frame & SignInFields;
  table: PageData['folder'];
  selection: Frame & PageData['folder'];
  pager: Paging;
  rows: { rows: RowView[]; view: ListingView; usualRights: string };
  'kodi-rows': { rows: KodiRowView[] };
  'trash-rows': { rows: TrashRowView[]; url: string; proof: string };
};

export type PageName = keyof PageData;

/** What every page shows around its content. */
export type Frame = FrameChanges & {
  /** What every URL starts with. It has no slash at its end. */
  base: string;
  /** This page's own address, to come back to after signing in. */
  here: string;
  /** Where other devices reach the server. It is empty if that is unknown. */
  lanOrigin: string;
  user: string | undefined;
  canSignOut: boolean;
  /** For the guest of a share link: the name of what is shared, and the time when it ends. */
  guestLink?: { name: string; end: string; note: string; asksName: boolean };
  /** The rights that the sender has on at least one path. */
  anywhere: RightFlags;
  /** What the sender's top folder is called in a sentence. */
  topName: string;
  hasTrash: boolean;
  /** Whether the `upload` right is enough to replace a file. */
  uploadsReplace: boolean;
  maxSize: number | undefined;
  /** How long a receipt holds. */
  takeBackMs: number;
  /** What a form has just stored. `names` may be fewer than `count`. */
  saved: { count: number; names: string[] } | undefined;
  /** What a form that writes adds to its address. */
  proof: string;
};

/** What a page may say about its frame. */
export type FrameChanges = { title?: string; offersLogin?: boolean; isSingleFile?: boolean };

export type RightFlags = Partial<Record<Right, boolean>>;
export type ListingView = 'list' | 'grid';
/** Gives this page's address, with these parameters changed. */
export type LinkMaker = (changes: Record<string, string | number>) => string;

type Paging = { page: number; pages: number; total: number; link: LinkMaker };
type UploadTarget = {
  /** An encoded path that ends in a slash, or is empty. */
  folder: string;
  /** False if the first upload is to make that folder. */
  folderExists: boolean;
  /** Whether the sender may see what it holds. */
  mayList: boolean;
  /** The form's URL. */
  action: string;
  room: RoomView;
};

/** `free` is what an upload could take, if that is known. The `text` may be empty. */
export type RoomView = { free: number | null; text: string };

/** `action` is the URL that takes it back, and is empty once that time is over. */
export type SentFileView = { path: string; time: string; action: string };
/** `to` is where the form leads afterwards. */
type SignInFields = { name: string; to: string; problem: string };

export type RowView = {
  name: string;
  kind: Kind;
  url: string;
  size: string;
  time: string;
  /** What `?format=version` gives for a file. It is empty for a folder. */
  version: string;
  /** What the sender may do with it, as words. */
  may: string;
  /** Whether it has a share link that the sender could withdraw. */
  isShared: boolean;
  /** When it expires, in words. It is empty if it never does. */
  timeLeft: string;
  /** Why it cannot be served, if so. */
  problem: string | undefined;
};

/** `html` is the link's text, escaped. */
type KodiRowView = Omit<RowView, 'kind' | 'may' | 'version' | 'isShared' | 'timeLeft'> & {
  html: string;
};

/** `folder` is the path that it is in, and `url` leads to it there. */
export type LatestFileView = {
  name: string;
  kind: Kind;
  url: string;
  folder: string;
  size: string;
};

export type TrashRowView = {
  id: string;
  name: string;
  kind: Kind;
  /** The folder that it was in. */
  from: string;
  size: string;
  time: string;
  /** Such as `deleted by ada`. */
  event: string;
};

export type LinkRowView = {
  id: string;
  /** It is left out for a sender who may not use the share link. */
  url: string | null;
  path: string;
  kind: Kind;
  right: Right;
  subtitles?: string[];
  hasPassword?: boolean;
  quota?: number;
  askName?: boolean;
  note?: string;
  received?: { files: number; size: number };
  /** Where an upload link's files are, if the sender may read that. */
  folderUrl: string | undefined;
  time: string;
  user: string;
};
