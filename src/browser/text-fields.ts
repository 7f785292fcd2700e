// Telling where the user types.

export function isTextField(target: EventTarget | null): boolean {
  const fields = 'textarea, [contenteditable], input:not([type=checkbox], [type=file])';
  return target instanceof Element && target.closest(fields) !== null;
}
