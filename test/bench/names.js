// Names, sizes and times like those in a real folder. They are the same in every run.
import { seeded } from '../support/random.js';

const WORDS = `agenda annual backup bank budget café contract copy draft family final garden
  holiday insurance invoice kitchen lease letter manual meeting minutes München notes offer order
  payslip plan project receipt recipe report review scan school signed summary tax ticket travel
  wedding`.split(/\s+/);
const EXTENSIONS = ['pdf', 'docx', 'xlsx', 'txt', 'png', 'zip', 'mp3', 'odt'];
const FIRST_DAY = Date.UTC(2019, 0);
const SECONDS_IN_SIX_YEARS = 6 * 365 * 24 * 3600;

export function timeOf(index) {
  const seconds = seeded(`time ${index}`)(SECONDS_IN_SIX_YEARS);
  return new Date(FIRST_DAY + seconds * 1000);
}

/** From 100 bytes to 100 MB, with as many small files as large ones. */
export function sizeOf(index) {
  const exponent = 2 + seeded(`size ${index}`)(6e6) / 1e6;
  return Math.round(10 ** exponent);
}

/** Each index has a name of its own. */
function nameOf(index) {
  const random = seeded(`name ${index}`);
  const pick = (choices) => choices[random(choices.length)];
  const day = timeOf(index).toISOString().slice(0, 10);
  return pick([
    `IMG_${day.replaceAll('-', '')}_${index}.jpg`,
    `${day} ${pick(WORDS)} ${pick(WORDS)} ${index}.${pick(EXTENSIONS)}`,
    `${pick(WORDS)}-${pick(WORDS)}-${pick(WORDS)}-${index}.${pick(EXTENSIONS)}`,
    `${pick(WORDS)} ${pick(WORDS)} (${index}).${pick(EXTENSIONS)}`,
  ]);
}

export const namesOf = (count) => Array.from({ length: count }, (_, index) => nameOf(index));
