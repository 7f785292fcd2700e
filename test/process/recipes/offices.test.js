// The manual's recipes for several users give each what they say.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { PASSWORD, startRecipe } from '../../support/recipes.js';
import { login, visible } from '../../support/server.js';

test('the home folders recipe gives each person what it says, and no more', async (t) => {
  const server = await startRecipe(t, 'Home folders, a public');
  const [ada, bob, admin] = ['ada', 'bob', 'admin'].map((name) => login(`${name}:${PASSWORD}`));
  const visitor = {};
  const steps = [
    [admin, 'PUT', 'public/news', 201],
    [visitor, 'GET', 'public/news', 200],
    [visitor, 'PUT', 'public/spam', 401],
    [ada, 'GET', 'public/news', 200],
    [ada, 'DELETE', 'public/news', 403],
    [visitor, 'PUT', 'inbox/letter', 201],
    [visitor, 'GET', 'inbox/letter', 401],
    [ada, 'GET', 'inbox/letter', 403],
    [admin, 'GET', 'inbox/letter', 200],
    [ada, 'PUT', 'home/ada/diary', 201],
    [ada, 'GET', 'home/ada/diary', 200],
    [admin, 'GET', 'home/ada/diary', 200],
    [visitor, 'GET', 'home/ada/diary', 401],
    [bob, 'GET', 'home/ada/diary', 403],
    [bob, 'PUT', 'home/ada/prank', 403],
    [bob, 'PUT', 'home/bob/draft', 201],
    [bob, 'DELETE', 'home/bob/draft', 204],
  ];
  for (const [sender, method, path, status] of steps) {
    const body = method === 'PUT' ? 'text' : undefined;
    const answer = await server.send(method, `/browse/${path}`, sender, body);
    assert.equal(answer.status, status, `${method} ${path}`);
  }

  const { entries } = (await server.get('/browse/home/?format=json', bob)).json();
  const homesThatBobSees = entries.map(({ name }) => name);
  assert.deepEqual(homesThatBobSees, ['bob']);
  assert.deepEqual(visible(server.path('team')), [
    'home/ada/diary',
    'home/bob/',
    'inbox/letter',
    'public/news',
  ]);
});

test('the office recipe gives each sender what it says', async (t) => {
  const server = await startRecipe(t, 'An office share');
  const [admin, scanner] = ['admin', 'scanner'].map((name) => login(`${name}:${PASSWORD}`));
  const answers = [
    await server.put('/browse/scan', 'page', scanner),
    await server.get('/browse/scan'),
    await server.put('/browse/spam', ''),
    await server.send('DELETE', '/browse/scan', scanner),
    await server.send('DELETE', '/browse/scan', admin),
  ];
  assert.deepEqual(
    answers.map(({ status }) => status),
    [201, 200, 401, 403, 204],
  );
});
