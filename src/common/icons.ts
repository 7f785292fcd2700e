// The icons: one for each kind of entry, and those of the buttons.

/** Paths on a grid of 24 by 24. A template draws one with `it.icon(NAME)`. */
export const ICONS = {
  folder: 'M3 5h6l2 3h10v11H3z',
  image: 'M3 5h18v14H3zM3 16l5-5 5 5 3-3 5 5M16 9h0',
  video: 'M3 5h18v14H3zM10 9l5 3-5 3z',
  audio: 'M9 18V6l10-2v12M9 18H5v-4h4M19 16h-4v-4h4',
  text: 'M6 3h8l4 4v14H6zM9 12h6M9 16h6',
  page: 'M6 3h8l4 4v14H6zM11 12l-2 2 2 2M13 12l2 2-2 2',
  pdf: 'M6 3h8l4 4v14H6zM10 17v-7h4v4h-4',
  archive: 'M3 4h18v5H3zM5 9v11h14V9M10 13h4',
  file: 'M6 3h8l4 4v14H6zM14 3v4h4',
  more: 'M11.5 5h1v1h-1zM11.5 11.5h1v1h-1zM11.5 18h1v1h-1z',
  menu: 'M4 7h16M4 12h16M4 17h16',
  grid: 'M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z',
  list: 'M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1',
  close: 'M6 6l12 12M18 6L6 18',
  previous: 'M15 5l-7 7 7 7',
  next: 'M9 5l7 7-7 7',
  unfold: 'M6 15l6-6 6 6',
  search: 'M10.5 4a6.5 6.5 0 100 13 6.5 6.5 0 000-13M15.5 15.5L20 20',
  zoom: 'M10.5 4a6.5 6.5 0 100 13 6.5 6.5 0 000-13M15.5 15.5L20 20M8 10.5h5M10.5 8v5',
  original: 'M14 4h6v6M20 4l-9 9M18 14v6H4V6h6',
  upload: 'M12 16V4M7 9l5-5 5 5M5 20h14',
  download: 'M12 4v12M7 11l5 5 5-5M5 20h14',
  share: 'M14 5l7 6-7 6v-4c-5 0-8 1-11 6 1-6 4-10 11-10z',
  rename: 'M4 20l1-4L16 5l3 3L8 19zM14 7l3 3',
  move: 'M3 5h6l2 3h10v11H3zM9 13.5h6M13 11l2.5 2.5L13 16',
  copy: 'M9 9h11v11H9zM15 9V4H4v11h5',
  link: 'M10 14l4-4M8 11l-2 2a3.5 3.5 0 005 5l2-2M16 13l2-2a3.5 3.5 0 00-5-5l-2 2',
  size: 'M12 4a8 8 0 108 8h-8zM15 3.5V9h5.5A7 7 0 0015 3.5',
  undo: 'M9 5l-5 5 5 5M4 10h10a5 5 0 010 10h-3',
  delete: 'M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5',
};

/** Markup that shows an icon. Every page holds the shapes. */
export function drawIcon(name: keyof typeof ICONS): string {
  return `<svg aria-hidden="true"><use href="#${name}-icon"/></svg>`;
}
