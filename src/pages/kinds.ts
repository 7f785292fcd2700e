// The kinds of file that have an icon or a preview of their own.

export type Kind = keyof typeof ENDINGS | 'folder' | 'file';

/** The name endings that mark each kind of file. Text is also recognised by its content. */
const ENDINGS = {
  image: 'jpg jpeg png apng gif webp avif svg bmp ico heic heif hif',
  video: 'mp4 m4v mov webm mkv ogv',
  audio: 'mp3 m4a aac ogg oga opus flac wav',
  text: 'txt md markdown log csv tsv json yaml yml toml ini conf xml css js ts py sh c h cpp go rs java sql',
  page: 'html htm xhtml',
  pdf: 'pdf',
  archive: 'zip tar gz tgz bz2 xz zst 7z rar iso',
};
const KIND_BY_ENDING = new Map(
  Object.entries(ENDINGS).flatMap(([kind, endings]) =>
    endings.split(' ').map((ending) => [ending, kind as Kind]),
  ),
);

export function kindOfName(name: string): Kind {
  const ending = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase();
  return (ending && KIND_BY_ENDING.get(ending)) || 'file';
}
