// Recognising a swipe.

/** `onSwipe` gets 1 for a swipe to the left, and -1 for one to the right. */
export function watchSwipes(element: HTMLElement, onSwipe: (direction: number) => void): void {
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
