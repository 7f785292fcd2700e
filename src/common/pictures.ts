// Which files have thumbnails, and which are videos or their subtitles.

/** The kinds of video that a browser may be able to play. */
export const VIDEO_EXTENSIONS = ['mp4', 'm4v', 'mov', 'webm', 'mkv', 'ogv'];
const VIDEO_NAME = RegExp(`\\.(${VIDEO_EXTENSIONS.join('|')})$`, 'i');

/** Whether smaller images are worth asking for. */
export function hasThumbnail(name: string): boolean {
  return /\.(jpe?g|a?png|webp|gif|avif|hei[cf]|hif)$/i.test(name);
}

/** Whether its tile shows what it holds: a thumbnail, or a video's frame. */
export function isPhotoOrVideo(name: string): boolean {
  return hasThumbnail(name) || VIDEO_NAME.test(name);
}

export function isSubtitlesName(name: string): boolean {
  return /\.(srt|vtt)$/i.test(name);
}
