// Turning a template and its data into HTML.
//
// The templates are Eta's: `<%= %>` escapes, and `<%~ %>` does not. An element of class `scripted`
// is shown only where the page's script runs, and one of class `plain` only where it does not.

import { Eta } from 'eta';
import { shortHash } from '../base/ids.ts';
import { drawIcon, ICONS } from '../common/icons.ts';
import { hasThumbnail } from '../common/pictures.ts';
import { countOf, formatSize } from '../common/wording.ts';
import type { Frame, PageData, PageName, PartData } from './data.ts';
import { BROWSER_SCRIPT, STYLES, TEMPLATES, WORKER_SCRIPT } from './embedded.ts';

type Asset = { type: string; body: string };

export const SCRIPT_TYPE = 'text/javascript; charset=utf-8';

/** Where a listing's rows go. They are rendered apart, so that any number can be streamed. */
export const ROWS_MARK = '<!--rows-->';

/** What every template may use besides its data, as in `it.formatSize(bytes)`. */
const HELPERS = { icon: drawIcon, icons: ICONS, formatSize, countOf, hasThumbnail };
export type Helpers = typeof HELPERS & { assetsHash: string; rowsMark: string };

/** The compiled templates, and the files that the pages load. */
export class Renderer {
  readonly assets: ReadonlyMap<string, Asset>;
  readonly assetsHash: string;
  private readonly eta = new Eta();

  constructor() {
    // A browser would read a bare carriage return, as in a Mac's `Icon\r`, as a line feed.
    const escapeMarkup = this.eta.config.escapeFunction;
    const escapeFunction = (value: unknown) => escapeMarkup(value).replaceAll('\r', '&#13;');
    this.eta.configure({ escapeFunction });
    for (const [name, text] of Object.entries(TEMPLATES)) this.eta.loadTemplate(`@${name}`, text);

    const shape = `<path fill="#2f6fde" d="${ICONS.folder}"/>`;
    const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="2 2 20 20">${shape}</svg>`;
    this.assets = new Map([
      ['app.css', { type: 'text/css; charset=utf-8', body: STYLES }],
      ['app.js', { type: SCRIPT_TYPE, body: BROWSER_SCRIPT }],
      ['checksums.js', { type: SCRIPT_TYPE, body: WORKER_SCRIPT }],
      ['icon.svg', { type: 'image/svg+xml', body: icon }],
    ]);
    this.assetsHash = shortHash(JSON.stringify([...this.assets])).slice(0, 12);
  }

  renderPage<Name extends PageName>(name: Name, data: Frame & PageData[Name]): string {
    return this.render(name, data);
  }

  renderPart<Name extends keyof PartData>(name: Name, data: PartData[Name]): string {
    return this.render(name, data);
  }

  private render(name: string, data: object): string {
    const helpers: Helpers = { ...HELPERS, assetsHash: this.assetsHash, rowsMark: ROWS_MARK };
    return this.eta.render(`@${name}`, { ...helpers, ...data });
  }
}

/** `2026-12-21 08:00`, in UTC. The page's script turns it into local time. */
export function formatTime(ms: number): string {
  return new Date(ms).toISOString().slice(0, -':00.000Z'.length).replace('T', ' ');
}
