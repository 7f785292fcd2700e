// The recipe for a Synology share.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { namesAt } from '../../support/answers.js';

import { startRecipe } from '../../support/recipes.js';
import { makeFolder } from '../../support/server.js';

test("the Synology recipe hides that system's own folders", async (t) => {
  const photo = makeFolder({ 'a.jpg': 'a', '@eaDir/a.jpg/thumb': 'a', '#recycle/b.jpg': 'b' });
  const onThisMachine = (block) => block.replace('/volume1/photo', photo);
  const server = await startRecipe(t, 'A Synology share', onThisMachine);
  assert.deepEqual(await namesAt(server, '/browse/'), ['a.jpg']);
});
