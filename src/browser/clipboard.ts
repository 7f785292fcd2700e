// Copying a text.

/** `navigator.clipboard` does not exist on plain HTTP, and the old command works everywhere. */
export function copyText(text: string, button: HTMLElement): void {
  const field = Object.assign(document.createElement('textarea'), { value: text, readOnly: true });
  field.className = 'unseen';
  button.after(field);
  field.select();
  field.setSelectionRange(0, text.length);
  const isCopied = document.execCommand('copy');
  field.remove();

  button.focus();
  button.textContent = isCopied ? 'Copied' : 'Not copied';
}
