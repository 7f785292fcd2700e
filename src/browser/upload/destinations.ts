// The line in the upload panel that says where the files went.

import { encodePath } from '../../common/urls.ts';
import { urlOfPath } from '../changes/paths.ts';
import { byId } from '../dom.ts';
import type { Destination, Job } from './job.ts';

const MAX_NAMED = 3;

/** Only a sender who may read a folder is shown its listing, or told so by the upload page. */
export function describeDestination(folder: string): Destination {
  return { folder, mayRead: document.querySelector('#listing, [data-may-read=true]') !== null };
}

export class DestinationLine {
  private destinations: Destination[] = [];
  private drawn = '';

  /** Keeps each folder that has got a file. */
  update(jobs: readonly Job[]): void {
    const reached = jobs.filter(({ state }) => state === 'saved').map((job) => job.destination);
    this.destinations = [...new Set(reached)];
  }

  /** The line is left out while all of the files are in the listing on the screen. */
  draw(): void {
    const isNeeded = this.destinations.some(({ folder }) => !isListed(folder));
    const shown = isNeeded ? this.destinations : [];
    // Replacing a link under a finger would swallow its tap.
    const state = JSON.stringify(shown);
    if (state === this.drawn) return;
    this.drawn = state;

    const names: (HTMLElement | string)[] = shown.slice(0, MAX_NAMED).map(toElement);
    if (shown.length > MAX_NAMED) names.push(`${shown.length - MAX_NAMED} more`);
    const parts = names.flatMap((name, index) => [index ? ' and ' : 'Sent to ', name]);
    byId('sent-to').replaceChildren(...parts);
    byId('sent-to').hidden = !isNeeded;
  }
}

function isListed(folder: string): boolean {
  const here = document.querySelector<HTMLElement>('#upload')?.dataset.folder;
  return here === encodePath(folder) && document.querySelector('#listing') !== null;
}

function toElement({ folder, mayRead }: Destination): HTMLElement {
  const name = document.createElement('bdi');
  name.textContent = folder.slice(0, -1) || 'the shared folder';
  if (!mayRead) return name;

  const link = document.createElement('a');
  link.href = urlOfPath(folder.split('/'));
  link.append(name);
  return link;
}
