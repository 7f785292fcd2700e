// Loading a picture before it is shown.

/** Rejects if the browser cannot show it. `signal` cancels the download. */
export function loadImage(src: string, signal: AbortSignal): Promise<HTMLImageElement> {
  return new Promise((done, fail) => {
    if (signal.aborted) return fail(new Error('The picture is no longer wanted'));
    const image = Object.assign(new Image(), { alt: '', src });
    const giveUp = () => {
      image.removeAttribute('src');
      fail(new Error('The picture did not load'));
    };
    signal.addEventListener('abort', giveUp);
    image.onerror = giveUp;
    image.onload = () => {
      signal.removeEventListener('abort', giveUp);
      done(image);
    };
  });
}
