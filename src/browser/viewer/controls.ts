// The keys, swipes and buttons that steer the viewer.

import { all, byId } from '../dom.ts';
import type { Editor } from './editor.ts';
import type { Player } from './player.ts';
import { restBarsDuringFilms } from './resting-bars.ts';
import type { Stage } from './stage.ts';
import { watchSwipes } from './swipes.ts';

type Parts = { stage: Stage; player: Player; editor: Editor; step(direction: number): void };

export function startControls({ stage, player, editor, step }: Parts): void {
  const viewer = byId<HTMLDialogElement>('viewer');
  const isMeantForViewer = ({ ctrlKey, metaKey, altKey }: KeyboardEvent) => {
    const isOnTop = viewer.open && all('dialog[open]').length === 1;
    return isOnTop && !editor.isOpen && !ctrlKey && !metaKey && !altKey;
  };

  // Space is taken before a button or the browser's own player can act on it, going down or up.
  const handleSpace = (event: KeyboardEvent) => {
    if (event.key !== ' ' || !player.isLoaded || !isMeantForViewer(event)) return;
    event.preventDefault();
    if (event.type === 'keydown' && !event.repeat) player.pauseOrResume();
  };
  document.addEventListener('keydown', handleSpace, true);
  document.addEventListener('keyup', handleSpace, true);

  document.addEventListener('keydown', (event) => {
    // On a player, the arrows seek.
    if (!isMeantForViewer(event) || event.target instanceof HTMLMediaElement) return;
    if (stage.zoom?.handleKey(event.key)) return;
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (direction && (event.shiftKey || !player.seekFilm(direction))) step(direction);
  });
  watchSwipes(viewer, (direction) => {
    if (!stage.zoom?.isZoomed && !editor.isOpen) step(direction);
  });

  byId('viewer-close').onclick = () => viewer.close();
  byId('viewer-previous').onclick = () => step(-1);
  byId('viewer-next').onclick = () => step(1);
  byId('viewer-zoom').onclick = () => stage.zoom?.toggle();
  restBarsDuringFilms(viewer);
}
