// The kinds of file that have an icon or a preview of their own.

import { VIDEO_EXTENSIONS } from '../common/pictures.ts';

export type Kind = keyof typeof EXTENSIONS_BY_KIND | 'folder' | 'file';

/** The extensions that mark each kind of file. Text is also recognised by its content. */
const EXTENSIONS_BY_KIND = {
  image: 'jpg jpeg png apng gif webp avif svg bmp ico heic heif hif',
  video: VIDEO_EXTENSIONS.join(' '),
  audio: 'mp3 m4a aac ogg oga opus flac wav',
  text: 'txt md markdown log csv tsv json yaml yml toml ini conf xml css js ts py sh c h cpp go rs java sql',
  page: 'html htm xhtml',
  pdf: 'pdf',
  archive: 'zip tar gz tgz bz2 xz zst 7z rar iso',
};
const KIND_BY_EXTENSION = new Map(
  Object.entries(EXTENSIONS_BY_KIND).flatMap(([kind, extensions]) =>
    extensions.split(' ').map((extension) => [extension, kind as Kind]),
  ),
);

export function kindOfName(name: string): Kind {
  const extension = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase();
  return (extension && KIND_BY_EXTENSION.get(extension)) || 'file';
}
