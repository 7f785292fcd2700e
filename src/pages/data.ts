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
  /** `markdown` is the file as HTML, if it can be rendered. */
  file: { name: string; kind: Kind; size: string; url: string; markdown?: string | undefined };
  trash: Paging & { url: string; days: number };
  links: { rows: LinkRowView[] };
  'sign-in': SignInFields;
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
  guestLink?: { name: string; end: string };
  /** The rights that the sender has on at least one path. */
  anywhere: RightFlags;
  hasTrash: boolean;
  /** Whether the `upload` right is enough to replace a file. */
  uploadsReplace: boolean;
  maxSize: number | undefined;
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
/** `folder` is an encoded path that ends in a slash, or is empty. `action` is the form's URL. */
type UploadTarget = { folder: string; action: string };
/** `to` is where the form leads afterwards. */
type SignInFields = { name: string; to: string; problem: string };

export type RowView = {
  name: string;
  kind: Kind;
  url: string;
  size: string;
  time: string;
  /** What the sender may do with it, as words. */
  may: string;
  /** Why it cannot be served, if so. */
  problem: string | undefined;
};

/** `html` is the link's text, escaped. */
type KodiRowView = Omit<RowView, 'kind' | 'may'> & { html: string };

export type TrashRowView = {
  id: string;
  name: string;
  kind: Kind;
  /** The folder that it was in. */
  from: string;
  size: string;
  time: string;
  reason: string;
  user: string;
};

export type LinkRowView = {
  id: string;
  /** It is left out for a sender who may not use the share link. */
  url: string | null;
  path: string;
  kind: Kind;
  right: Right;
  time: string;
  user: string;
};
