// Fetching the names in a folder.

import { fetchOwn, identifyPage } from '../requests.ts';

export type Listed = { name: string; type: string };

/** The whole folder, whatever the page shows of it. Nothing for a failure. */
export async function fetchEntries(folderUrl: string): Promise<Listed[] | undefined> {
  try {
    const answer = await fetchOwn(`${folderUrl}?format=json`, { headers: identifyPage() });
    return (await answer.json()).entries;
  } catch {
    return undefined;
  }
}
