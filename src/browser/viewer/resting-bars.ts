// Taking the viewer's bars away while a film plays.

const REST_AFTER_MS = 3000;

/** A film that plays undisturbed gets the whole window. Any sign of life brings the bars back. */
export function restBarsDuringFilms(viewer: HTMLElement): void {
  let timer: number | undefined;
  let wasPressedAtRest = false;
  const rest = () => {
    viewer.classList.toggle('resting', viewer.querySelector('video')?.paused === false);
  };
  const wake = () => {
    viewer.classList.remove('resting');
    clearTimeout(timer);
    timer = setTimeout(rest, REST_AFTER_MS);
  };

  // A tap that wakes the bars must not also press a button that could not be seen.
  const notePress = () => {
    wasPressedAtRest = viewer.classList.contains('resting');
  };
  const dropBlindClick = (event: MouseEvent) => {
    if (wasPressedAtRest && event.detail > 0 && (event.target as Element).closest('.bar')) {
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
