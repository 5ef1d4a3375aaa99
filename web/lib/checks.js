// What unecho accepts.
/** @import { Audio, Settings } from "./unecho.js" */

export class UnechoError extends Error {
  name = "UnechoError";
}

export const BACKGROUNDS = ["auto", "keep", "remove"];

/** @typedef {[accepts: (value: any) => boolean, wanted: string]} Rule */
/** @type {(low: number, high: number) => Rule} */
const between = (low, high) => [
  (x) => typeof x === "number" && low <= x && x <= high,
  `a number from ${low} to ${high}`,
];
/** @type {(low: number, high: number) => Rule} */
const whole = (low, high) => [
  (x) => Number.isInteger(x) && low <= x && x <= high,
  `a whole number from ${low} to ${high}`,
];

const RATE = whole(8000, 96000);
/** @type {Rule} */
const BOOLEAN = [(x) => typeof x === "boolean", "true or false"];
/** @type {Rule} */
const CALLBACK = [(x) => typeof x === "function", "a function"];
/** @type {Record<keyof Settings, Rule>} */
const RULES = {
  model: [(x) => typeof x === "string" && /^[^\0]{1,60}$/.test(x), "a built-in model's name"],
  suppress: BOOLEAN,
  refSampleRate: RATE,
  strength: between(0, 1),
  background: [(x) => BACKGROUNDS.includes(x), '"auto", "keep" or "remove"'],
  holdMs: [(x) => x === "auto" || between(0, 1000)[0](x), 'a number from 0 to 1000, or "auto"'],
  micChannels: whole(1, 8),
  refChannels: whole(1, 8),
  combineMics: BOOLEAN,
};
const EXTRA_RULES = { assumeEcho: BOOLEAN, onProgress: CALLBACK, onWarning: CALLBACK };

/** Unlike `instanceof`, this holds for values from another frame or `vm` context. @param {unknown} value */
export const kindOf = (value) => Object.prototype.toString.call(value).slice(8, -1);

/** @param {string} name @param {unknown} value @param {Rule} rule */
function check(name, value, [accepts, wanted]) {
  if (accepts(value)) return;
  const shown = typeof value === "string" ? `"${value}"` : Object(value) === value ? kindOf(value) : String(value);
  throw new UnechoError(`${name} must be ${wanted}, not ${shown}`);
}

/**
 * Every setting, checked, with the defaults filled in. `extras` names what may stand beside them.
 * @param {number} sampleRate @param {Settings} given @param {(keyof typeof EXTRA_RULES)[]} extras
 */
export function checkedSettings(sampleRate, given, extras = []) {
  check("sampleRate", sampleRate, RATE);
  check("settings", given, [(x) => kindOf(x) === "Object", "an object"]);
  const settings = {
    model: "default",
    suppress: true,
    refSampleRate: sampleRate,
    strength: 0.5,
    background: "auto",
    holdMs: /** @type {NonNullable<Settings["holdMs"]>} */ (0),
    micChannels: 1,
    refChannels: 1,
    combineMics: false,
  };
  const names = [...Object.keys(RULES), ...extras];
  for (const [name, value] of Object.entries(given)) {
    if (!names.includes(name)) throw new UnechoError(`there is no setting "${name}"; there are ${names.join(", ")}`);
    if (value === undefined || value === null) continue;
    const rule = RULES[/** @type {keyof Settings} */ (name)];
    check(name, value, rule ?? Reflect.get(EXTRA_RULES, name));
    if (rule) Object.assign(settings, { [name]: value });
  }
  if (settings.background === "remove" && !settings.suppress)
    throw new UnechoError('background "remove" needs the suppressor, which is turned off');
  return { sampleRate, ...settings };
}
/** @typedef {ReturnType<typeof checkedSettings>} CheckedSettings */

/** @param {number} strength */
export const checkStrength = (strength) => check("strength", strength, RULES.strength);

/** @param {string} name @param {Audio} audio @param {number} channels */
export function checkAudio(name, audio, channels) {
  if (kindOf(audio) !== "Float32Array" && kindOf(audio) !== "Int16Array")
    throw new UnechoError(`${name} must be a Float32Array or an Int16Array, not ${kindOf(audio)}`);
  if (audio.length % channels)
    throw new UnechoError(`${name} has ${audio.length} values, which do not divide into ${channels} channels`);
}
