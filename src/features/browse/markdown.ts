// Markdown as HTML.

export function sendMarkdown(): void {}
