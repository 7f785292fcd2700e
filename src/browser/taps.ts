// Taking a double tap, or Enter or Space pressed twice, as one.
//
// The first may open a menu, remove a row or move the focus. The second would then act on whatever
// has come under the finger, before anybody could have seen it.

const REPEAT_MS = 500;
const REPEAT_PIXELS = 24;

/** `isKey` is for a click that Enter or Space has made. It has no place. */
type Tap = { time: number; x: number; y: number; isKey: boolean; isOnButton: boolean };

let lastTap: Tap | undefined;

/** A control that is meant to be pressed quickly again and again has the class `repeats`. */
export function startDroppingRepeats(): void {
  addEventListener('click', dropIfRepeat, { capture: true });
  // Whoever types or moves on has seen what the last press did.
  addEventListener('input', forgetTap, { capture: true });
  addEventListener('keydown', ({ key }) => key === 'Enter' || key === ' ' || forgetTap(), true);
}

function forgetTap(): void {
  lastTap = undefined;
}

function dropIfRepeat(event: MouseEvent): void {
  if (!event.isTrusted) return;
  if (lastTap && isRepeatOf(lastTap, event)) {
    lastTap.time = performance.now();
    event.preventDefault();
    event.stopImmediatePropagation();
    return;
  }

  const control = (event.target as Element).closest('button, a[href]');
  forgetTap();
  if (!control || control.matches('.repeats')) return;
  const { clientX: x, clientY: y, detail } = event;
  const isOnButton = control.matches('button');
  lastTap = { time: performance.now(), x, y, isKey: detail === 0, isOnButton };
}

/** After a link, only what the browser itself counts as a double click is one. */
function isRepeatOf(tap: Tap, { clientX, clientY, detail }: MouseEvent): boolean {
  if (detail > 1) return true;
  if (!tap.isOnButton || performance.now() - tap.time > REPEAT_MS) return false;
  if (tap.isKey || detail === 0) return tap.isKey && detail === 0;
  return Math.hypot(clientX - tap.x, clientY - tap.y) < REPEAT_PIXELS;
}

/** Call it when a tap's result comes late, and moves things: a second tap may be on its way. */
export function expectRepeat(): void {
  if (lastTap) lastTap.time = performance.now();
}

/** Whether Enter or Space was the last thing that the user did. */
export function wasPressedByKey(): boolean {
  return lastTap?.isKey ?? false;
}
