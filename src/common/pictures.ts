// Which files have smaller pictures.

/** Whether smaller pictures are worth asking for. */
export function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|a?png|webp|gif|avif|hei[cf]|hif)$/i.test(name);
}
