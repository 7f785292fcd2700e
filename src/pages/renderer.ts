// Turning a template and its data into HTML.

import * as crypt from 'node:crypto';
import { Eta } from 'eta';
import { drawIcon } from '../common/icons.ts';
import { hasThumbnail } from '../common/pictures.ts';
import { countOf, formatSize } from '../common/wording.ts';
import { BROWSER_SCRIPT, STYLES, TEMPLATES } from './embedded.ts';
import { ICONS } from './icons.ts';

export type TemplateName = keyof typeof TEMPLATES;
type Asset = { type: string; body: string };

/** Where a listing's rows go. They are rendered apart, so that any number can be streamed. */
export const ROWS_MARK = '<!--rows-->';

/** The compiled templates, and the files that the pages load. */
export class Renderer {
  readonly assets: ReadonlyMap<string, Asset>;
  readonly assetsHash: string;
  private readonly eta = new Eta();

  constructor() {
    for (const [name, text] of Object.entries(TEMPLATES)) this.eta.loadTemplate(`@${name}`, text);

    const shape = `<path fill="#2f6fde" d="${ICONS.folder}"/>`;
    const icon = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="2 2 20 20">${shape}</svg>`;
    this.assets = new Map([
      ['app.css', { type: 'text/css; charset=utf-8', body: STYLES }],
      ['app.js', { type: 'text/javascript; charset=utf-8', body: BROWSER_SCRIPT }],
      ['icon.svg', { type: 'image/svg+xml', body: icon }],
    ]);
    this.assetsHash = crypt.hash('sha256', JSON.stringify([...this.assets])).slice(0, 12);
  }

  /** A template reads `data`, and a few helpers, as `it`. */
  render(name: TemplateName, data: object): string {
    const helpers = { icon: drawIcon, icons: ICONS, formatSize, countOf, hasThumbnail };
    const common = { title: 'File server', assetsHash: this.assetsHash };
    return this.eta.render(`@${name}`, { ...helpers, ...common, ...data });
  }
}

/** `2026-12-21 08:00`, in UTC. The page's script turns it into local time. */
export function formatTime(ms: number): string {
  return new Date(ms).toISOString().slice(0, -':00.000Z'.length).replace('T', ' ');
}
