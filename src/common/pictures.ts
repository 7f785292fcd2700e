// Which files have smaller pictures.

/** Whether smaller pictures are worth asking for. */
export function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|png|webp|gif)$/i.test(name);
}
