// The page's files, as text. The build fills these in, at the end of the script.

/** Each file in `templates/`, under its name without `.eta`. */
export declare const TEMPLATES: Record<string, string>;
/** `styles/app.css`, with all that it imports. */
export declare const STYLES: string;
/** `browser/main.ts`, with all that it imports. */
export declare const BROWSER_SCRIPT: string;
/** `browser/upload/checksum-worker.ts`. */
export declare const WORKER_SCRIPT: string;
