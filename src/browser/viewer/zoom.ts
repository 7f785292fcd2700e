// Zooming and panning in the viewer.

/** A double tap or the button zooms at least so far. */
const MIN_TOGGLED_SCALE = 2.5;
/** Any image zooms so far, and a large one until each of its pixels covers two. */
const USUAL_MAX_SCALE = 8;

/**
 * Zooms an image by pinch, wheel, double tap or key, and pans it by drag or arrow. The frame fires
 * `zoom` when it is enlarged, and must fire `sharpen` when it gets an image with more pixels.
 */
export class ImageZoom {
  private readonly frame: HTMLElement;
  private readonly pointers = new Map<number, PointerEvent>();
  private scale = 1;
  /** How far the image's centre is from the window's. */
  private x = 0;
  private y = 0;
  private lastTap: PointerEvent | undefined;
  /** Repeats the last toggle, for a sharper image. Any other zoom clears it. */
  private zoomAgain: (() => void) | undefined;

  constructor(frame: HTMLElement) {
    this.frame = frame;
    frame.onpointerdown = (event) => this.press(event);
    frame.onpointermove = (event) => this.drag(event);
    for (const type of ['pointerup', 'pointercancel', 'pointerleave'] as const) {
      frame.addEventListener(type, ({ pointerId }) => this.pointers.delete(pointerId));
    }
    frame.addEventListener('sharpen', () => this.zoomAgain?.());
    frame.onwheel = (event) => {
      event.preventDefault();
      this.zoomBy(Math.exp(-event.deltaY / 400), event.clientX, event.clientY);
    };
  }

  get isZoomed(): boolean {
    return this.scale > 1;
  }

  toggle(clientX?: number, clientY?: number): void {
    if (this.isZoomed) this.zoomBy(0);
    else this.zoomToRead(clientX, clientY);
  }

  /** Returns whether the key was for it. */
  handleKey(key: string): boolean {
    const factor = { '+': 1.5, '=': 1.5, '-': 1 / 1.5 }[key];
    if (factor) this.zoomBy(factor);
    if (!this.isZoomed || !key.startsWith('Arrow')) return factor !== undefined;
    this.panBy(
      { ArrowLeft: 80, ArrowRight: -80 }[key] ?? 0,
      { ArrowUp: 80, ArrowDown: -80 }[key] ?? 0,
    );
    return true;
  }

  /** Fills the window, if the image has the pixels for that. A long page starts at its top. */
  private zoomToRead(clientX?: number, clientY?: number): void {
    const { width, height, ownScale } = this.measure();
    const filling = Math.max(innerWidth / width, innerHeight / height) || 0;
    const scale = Math.max(MIN_TOGGLED_SCALE, Math.min(filling, ownScale));
    this.zoomBy(scale / this.scale, clientX, clientY);
    if (clientY === undefined && height > 3 * width) this.panBy(0, Infinity);

    const { x, y } = this;
    this.zoomAgain = () => {
      const hasBeenPanned = Math.hypot(this.x - x, this.y - y) > 30;
      this.zoomToRead(clientX, hasBeenPanned ? innerHeight / 2 : clientY);
    };
  }

  /** The image's size before any zoom, and the scale that shows it pixel for pixel. */
  private measure() {
    const image = this.frame.querySelector('img') ?? new Image();
    const { naturalWidth, naturalHeight } = image;
    const maxFit = image.classList.contains('rough') ? Infinity : 1;
    const fit = Math.min(innerWidth / naturalWidth, innerHeight / naturalHeight, maxFit);
    return { width: naturalWidth * fit, height: naturalHeight * fit, ownScale: 1 / fit };
  }

  private press(event: PointerEvent): void {
    const { lastTap } = this;
    const isSecondTap =
      lastTap &&
      event.isPrimary &&
      event.timeStamp - lastTap.timeStamp < 350 &&
      this.distance(event, lastTap) < 30;
    this.pointers.set(event.pointerId, event);
    this.lastTap = isSecondTap || !event.isPrimary ? undefined : event;
    if (isSecondTap) this.toggle(event.clientX, event.clientY);
  }

  private drag(event: PointerEvent): void {
    const before = this.pointers.get(event.pointerId);
    if (!before) return;
    this.pointers.set(event.pointerId, event);
    if (this.lastTap && this.distance(event, this.lastTap) > 30) this.lastTap = undefined;

    // With two fingers, the image stays in place under the one that is not moving.
    const other = [...this.pointers.values()].find((pointer) => pointer !== event);
    if (other) {
      const factor = this.distance(event, other) / (this.distance(before, other) || 1);
      this.zoomBy(factor, other.clientX, other.clientY);
    } else this.panBy(event.clientX - before.clientX, event.clientY - before.clientY);
  }

  private distance(a: PointerEvent, b: PointerEvent): number {
    return Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
  }

  /** The point at `clientX` and `clientY` stays where it is. */
  private zoomBy(factor: number, clientX = innerWidth / 2, clientY = innerHeight / 2): void {
    const max = Math.max(USUAL_MAX_SCALE, 2 * this.measure().ownScale);
    const scale = Math.min(Math.max(this.scale * factor, 1), max);
    this.zoomAgain = undefined;
    const growth = scale / this.scale - 1;
    this.scale = scale;
    const dx = (this.x - (clientX - innerWidth / 2)) * growth;
    const dy = (this.y - (clientY - innerHeight / 2)) * growth;
    this.panBy(dx, dy);
    if (this.isZoomed) this.frame.dispatchEvent(new Event('zoom'));
  }

  /** It stops where the image's edge meets the window's, or has come out from under a bar. */
  private panBy(dx: number, dy: number): void {
    const { width, height } = this.measure();
    const freeHeight = (this.isZoomed && this.frame.parentElement?.clientHeight) || innerHeight;
    const clamp = (offset: number, pictureSide: number, windowSide: number) => {
      const max = Math.max(0, (pictureSide * this.scale - windowSide) / 2) || 0;
      return Math.min(Math.max(offset, -max), max);
    };
    this.x = clamp(this.x + dx, width, innerWidth);
    this.y = clamp(this.y + dy, height, freeHeight);
    this.frame.style.transform = `translate(${this.x}px, ${this.y}px) scale(${this.scale})`;
    this.frame.classList.toggle('zoomed', this.isZoomed);
  }
}
