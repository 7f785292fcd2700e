// The keys, swipes and buttons that steer the viewer.

import { all, byId } from '../dom.ts';
import type { Editor } from './editor.ts';
import type { Player } from './player.ts';
import type { Stage } from './stage.ts';

const IDLE_AFTER_MS = 3000;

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
    if (direction && (event.shiftKey || !player.seekVideo(direction))) step(direction);
  });
  watchSwipes(viewer, (direction) => {
    if (!stage.zoom?.isZoomed && !editor.isOpen) step(direction);
  });

  byId('viewer-close').onclick = () => viewer.close();
  byId('viewer-previous').onclick = () => step(-1);
  byId('viewer-next').onclick = () => step(1);
  byId('viewer-zoom').onclick = () => stage.zoom?.toggle();
  hideBarsWhenIdle(viewer);
}

/** `onSwipe` gets 1 for a swipe to the left, and -1 for one to the right. */
function watchSwipes(element: HTMLElement, onSwipe: (direction: number) => void): void {
  let start: Touch | undefined;
  element.addEventListener('touchstart', ({ touches, target }) => {
    // On a player's controls a swipe seeks, and on a zoomed page or a wide table it pans.
    const isPlayer = target instanceof HTMLMediaElement;
    const fromBottom =
      isPlayer && target.getBoundingClientRect().bottom - (touches[0]?.clientY ?? 0);
    const isOnControls = fromBottom !== false && fromBottom < 80;
    const isPageZoomed = (visualViewport?.scale ?? 1) > 1;
    const block = (target as Element).closest('.markdown :is(.wide, pre)');
    const pans = isPageZoomed || (block !== null && block.scrollWidth > block.clientWidth);
    start = touches.length > 1 || isOnControls || pans ? undefined : touches[0];
  });
  element.addEventListener('touchend', ({ changedTouches: [end] }) => {
    if (!start || !end) return;
    const across = start.clientX - end.clientX;
    const down = start.clientY - end.clientY;
    if (Math.abs(across) > 50 + Math.abs(down)) onSwipe(Math.sign(across));
  });
}

/** A video that plays undisturbed gets the whole window. Any sign of life brings the bars back. */
function hideBarsWhenIdle(viewer: HTMLElement): void {
  let timer: number | undefined;
  let wasPressedWhileIdle = false;
  const hide = () => {
    viewer.classList.toggle('idle', viewer.querySelector('video')?.paused === false);
  };
  const wake = () => {
    viewer.classList.remove('idle');
    clearTimeout(timer);
    timer = setTimeout(hide, IDLE_AFTER_MS);
  };

  // A tap that wakes the bars must not also press a button that could not be seen.
  const notePress = () => {
    wasPressedWhileIdle = viewer.classList.contains('idle');
  };
  const dropBlindClick = (event: MouseEvent) => {
    if (wasPressedWhileIdle && event.detail > 0 && (event.target as Element).closest('.bar')) {
      event.preventDefault();
      event.stopPropagation();
    }
  };
  viewer.addEventListener('pointerdown', notePress, true);
  viewer.addEventListener('click', dropBlindClick, true);

  for (const type of ['pointerdown', 'pointermove', 'keydown', 'play', 'pause']) {
    viewer.addEventListener(type, wake, true);
  }
}
