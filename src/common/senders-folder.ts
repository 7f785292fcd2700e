// The folder for the name that a sender has typed.

const MAX_NAME_CHARACTERS = 50;

/** What a path, Windows or a reader would take for something else than a letter. */
const NO_LETTERS = /[/\\:*?"<>|\s\p{Cc}\p{Bidi_Control}]+/gu;

/** One name, which is not hidden by a dot. Empty if nothing is left. */
export function toSendersFolder(typed: string): string {
  const spaced = typed.normalize().replace(NO_LETTERS, ' ');
  const start = spaced.replace(/^[. \p{Default_Ignorable_Code_Point}]+/u, '');
  return [...start]
    .slice(0, MAX_NAME_CHARACTERS)
    .join('')
    .replace(/[. ]+$/, '');
}
