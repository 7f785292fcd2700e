// Which files have smaller pictures.

/** Whether smaller pictures are worth asking for. */
export function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|a?png|webp|gif|avif|hei[cf]|hif)$/i.test(name);
}

/** Whether its tile shows what it holds: a thumbnail, or a video's frame. */
export function isPhotoOrVideo(name: string): boolean {
  return hasThumbnail(name) || /\.(mp4|m4v|mov|webm|mkv|ogv)$/i.test(name);
}
