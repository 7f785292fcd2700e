// Random requests of every kind, each with what the model says of it.
//
// A kind takes a round, and gives `{ verdict, request }`: the arguments for `send`, and whether
// they must be `allowed`, must be `refused`, or may be `either`. It may add a `check` for a
// successful answer, and `shows`, a further right that lets that answer hold a name.
import assert from 'node:assert/strict';
import { asGuest } from './accounts.js';
import { lockBody, setBody, valuesOf } from './dav.js';
import { isWithin, RightsModel } from './rights-model.js';
import { FORM, formBody } from './server.js';
import { discard } from './trash.js';
import { metadata, TUS_BODY } from './tus.js';
import { namesInZip } from './zip.js';

const encode = (names) => names.map(encodeURIComponent).join('/');
const urlOf = (names) => `/browse/${encode(names)}`;
const folderUrlOf = (names) => urlOf([...names, '']);
const split = (path) => path.split('/').filter(Boolean);
const allowedIf = (condition) => (condition ? 'allowed' : 'refused');

/** `isPermitted` is about rights. `isSuitable` is about all else that a success takes. */
function judge(model, names, isPermitted, isSuitable) {
  const permitted = model.locate(names).filter(isPermitted);
  if (!permitted.length) return 'refused';
  return permitted.some((place) => place.isSure && isSuitable(place)) ? 'allowed' : 'either';
}

/** For a request that needs these rights where its path leads, and one of these kinds there. */
function judgeTarget(model, names, rights, kinds) {
  const isPermitted = ({ real }) => real !== undefined && rights.every((r) => model.may(r, real));
  return judge(model, names, isPermitted, ({ real }) => kinds.includes(model.kindOf(real)));
}

function both(a, b) {
  if (a === 'refused' || b === 'refused') return 'refused';
  return a === b ? a : 'either';
}

/** Each name must be in the model's listing of its folder, and no readable file may be missing. */
function checkNames(model, folderNames, paths, isDeep) {
  for (const path of paths) {
    const places = model.locate([...folderNames, ...split(path)]);
    const isListed = places.some(({ entry }) => model.isListed(entry));
    assert.ok(isListed, `it shows ${path}`);
  }

  const folder = model.locate(folderNames).find(({ isSure }) => isSure)?.real;
  if (folder === undefined || !model.mayOpen(folder) || model.kindOf(folder) !== 'folder') return;
  const below = [...model.tree.keys()].filter((path) => isWithin(path, folder));
  const wanted = isDeep
    ? below.filter((path) => model.kindOf(path) === 'file')
    : model.childrenOf(folder).filter((path) => model.kindOf(path) !== 'link');
  for (const path of wanted.filter((path) => model.isListed(path))) {
    assert.ok(paths.includes(path.slice(folder.length + 1)), `it lacks ${path}`);
  }
}

/** `readPaths` finds the paths in an answer, relative to the folder. */
function listing(method, query, { headers, readPaths, isDeep = false } = {}) {
  return ({ model, pickPath }) => {
    const names = pickPath('folder');
    const isPermitted = ({ real }) => real !== undefined && model.mayOpen(real);
    return {
      verdict: judge(model, names, isPermitted, ({ real }) => model.kindOf(real) === 'folder'),
      request: [method, folderUrlOf(names) + query, headers],
      check: readPaths && ((answer) => checkNames(model, names, readPaths(answer), isDeep)),
    };
  };
}

const namesInJson = (answer) => answer.json().entries.map(({ name }) => name);
const pathsInZip = (answer) => namesInZip(answer).map((name) => name.replace(/\/$/, ''));

function pathsInMultistatus(answer) {
  const [own, ...others] = valuesOf('href', answer).map(decodeURIComponent);
  return others.map((href) => href.slice(own.length).replace(/\/$/, ''));
}

function zipOfOneFile({ model, pickPath }) {
  const names = pickPath('file');
  return {
    verdict: judgeOpening(model, names),
    request: ['GET', `/browse/?format=zip&name=${encode(names)}`],
  };
}

function judgeOpening(model, names) {
  const isPermitted = ({ real }) => real !== undefined && model.mayOpen(real);
  return judge(model, names, isPermitted, ({ real }) => model.kindOf(real) === 'file');
}

function reading(method, query, headers) {
  return ({ model, pickPath }) => {
    const names = pickPath('file');
    return {
      verdict: judgeOpening(model, names),
      request: [method, urlOf(names) + query, headers],
    };
  };
}

/** `describe` makes the request that adds an entry named `new` to a folder. */
function adding(describe) {
  return ({ model, pickPath }) => {
    const folder = pickPath('folder');
    const verdict = judgeTarget(model, [...folder, 'new'], ['upload'], ['missing']);
    return { verdict, request: describe(folder) };
  };
}

function tusCreation(folder) {
  const values = { filename: 'new', folder: `/${folder.join('/')}` };
  const headers = { ...TUS_BODY, 'upload-length': 1, 'upload-metadata': metadata(values) };
  return ['POST', '/tus/', headers, 'x'];
}

function replacing({ model, pickPath }) {
  const names = pickPath('file');
  const mayAdd = judgeTarget(model, names, ['upload'], ['missing']);
  const mayReplace = judgeTarget(model, names, ['upload', 'manage'], ['file']);
  return {
    verdict: mayReplace === 'allowed' ? mayReplace : mayAdd,
    request: ['PUT', urlOf(names), {}, 'x'],
  };
}

/** An upload on the condition that another file exists, which only its readers may learn. */
function asking(round) {
  const { model, pickPath, sender } = round;
  const subject = pickPath('file');
  const isPermitted = ({ real }) =>
    real !== undefined && (model.may('read', real) || model.may('manage', real));
  const mayAsk = judge(model, subject, isPermitted, ({ real }) => model.kindOf(real) === 'file');

  const headers = { if: `<${sender.base}${urlOf(subject)}> ([*])` };
  const upload = adding((folder) => ['PUT', urlOf([...folder, 'new']), headers, 'x'])(round);
  return { ...upload, verdict: both(upload.verdict, mayAsk) };
}

function managing(method, body) {
  return ({ model, pickPath }) => {
    const names = pickPath('file');
    const verdict = judgeTarget(model, names, ['manage'], ['file']);
    return { verdict, request: [method, urlOf(names), {}, body] };
  };
}

function judgeRemoval(model, names) {
  const isPermitted = ({ entry }) => model.managesFolderOf(entry);
  return judge(model, names, isPermitted, ({ entry }) => model.kindOf(entry) !== 'missing');
}

function deleting({ model, pickPath }) {
  const names = pickPath();
  return { verdict: judgeRemoval(model, names), request: ['DELETE', urlOf(names)] };
}

function judgeCopySource(model, names) {
  const isPermitted = ({ real }) =>
    real !== undefined && (model.may('read', real) || model.may('manage', real));
  return judge(model, names, isPermitted, ({ real }) => model.kindOf(real) !== 'missing');
}

function transferring(method, judgeSource) {
  return ({ model, pickPath, sender, random }) => {
    const from = pickPath();
    const to = random(4) ? [...pickPath('folder'), 'new'] : pickPath();
    const sources = model.locate(from).map(({ entry, real }) => real ?? entry);
    const isFree = ({ entry }) =>
      model.kindOf(entry) === 'missing' && !sources.some((source) => isWithin(entry, source));
    const mayArrive = judge(model, to, ({ entry }) => model.managesFolderOf(entry), isFree);
    return {
      verdict: both(judgeSource(model, from), mayArrive),
      request: [method, urlOf(from), { destination: sender.base + urlOf(to) }],
    };
  };
}

function linking({ model, pickPath, random }) {
  const names = pickPath('folder');
  const right = random(2) ? 'read' : 'upload';
  return {
    verdict: judgeTarget(model, names, ['manage', right], ['folder']),
    request: ['POST', '/links/', {}, JSON.stringify({ path: names.join('/'), right })],
  };
}

/** The trash and the share links hold records, each for whoever manages its path. */
const RECORDS = {
  '/trash/': ({ boss }, path) => discard(boss, encode(split(path))),
  '/links/': async ({ server, boss }, path) => (await asGuest(server, boss, path, 'read')).linkId,
};

function onRecord(method, url) {
  return async (round) => {
    const path = round.pickEntry();
    const id = await RECORDS[url](round, path);
    const verdict = allowedIf(round.model.may('manage', path));
    return { verdict, request: [method, url + id], shows: 'manage' };
  };
}

/** A share link's record has the path that its maker gave, which may go through symlinks. */
function realPathOf({ tree }, names) {
  const whole = new RightsModel(tree, []);
  return names.reduce((folder, name) => whole.follow(`${folder}/${name}`), '');
}

function listingRecords(url) {
  return async (round) => {
    const { model, boss } = round;
    await RECORDS[url](round, round.pickEntry());
    const all = (await boss.get(`${url}?format=json`)).json().entries;
    const judged = (path) => (url === '/links/' ? realPathOf(model, split(path)) : `/${path}`);
    const managed = all.filter(({ path }) => model.may('manage', judged(path)));
    const idsOf = (entries) => entries.map(({ id }) => id).sort();
    return {
      verdict: allowedIf(model.mayAnywhere('manage')),
      request: ['GET', `${url}?format=json`],
      check: (answer) => assert.deepEqual(idsOf(answer.json().entries), idsOf(managed)),
      shows: 'manage',
    };
  };
}

const depth = (value) => ({
  headers: { depth: value },
  readPaths: pathsInMultistatus,
  isDeep: value === 'infinity',
});

export const REQUEST_KINDS = {
  'a page': listing('GET', ''),
  'a JSON listing': listing('GET', '?format=json', { readPaths: namesInJson }),
  'a search page': listing('GET', '?q=a'),
  'a JSON search': listing('GET', '?q=a&format=json', { readPaths: namesInJson, isDeep: true }),
  'a zip': listing('GET', '?format=zip', { readPaths: pathsInZip, isDeep: true }),
  'a zip of a named file': zipOfOneFile,
  'PROPFIND of depth 0': reading('PROPFIND', '', { depth: '0' }),
  'PROPFIND of depth 1': listing('PROPFIND', '', depth('1')),
  'PROPFIND of any depth': listing('PROPFIND', '', depth('infinity')),
  'a download': reading('GET', ''),
  'a range': reading('GET', '', { range: 'bytes=0-' }),
  'a checksum': reading('GET', '?format=sha256'),
  'PUT of a new file': adding((folder) => ['PUT', urlOf([...folder, 'new']), {}, 'x']),
  'PUT onto a file': replacing,
  'PUT with a condition': asking,
  'a form': adding((folder) => [
    'POST',
    `/upload/${encode(folder)}`,
    FORM,
    formBody([['new', 'x']]),
  ]),
  tus: adding(tusCreation),
  MKCOL: adding((folder) => ['MKCOL', urlOf([...folder, 'new'])]),
  PROPPATCH: managing('PROPPATCH', setBody('<a/>')),
  LOCK: managing('LOCK', lockBody()),
  DELETE: deleting,
  MOVE: transferring('MOVE', judgeRemoval),
  COPY: transferring('COPY', judgeCopySource),
  'listing the trash': listingRecords('/trash/'),
  'restoring from the trash': onRecord('POST', '/trash/'),
  'deleting from the trash': onRecord('DELETE', '/trash/'),
  'making a link': linking,
  'listing links': listingRecords('/links/'),
  'withdrawing a link': onRecord('DELETE', '/links/'),
};
