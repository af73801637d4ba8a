// Values in the JSON form, which spells what JSON lacks as an object with one member.

/**
 * @param {string} text
 * @returns {Uint8Array<ArrayBuffer>} A Buffer, where there are those.
 */
export function fromBase64(text) {
  if (globalThis.Buffer) return globalThis.Buffer.from(text, "base64");
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}

/** @param {Uint8Array} bytes */
export function toBase64(bytes) {
  if (globalThis.Buffer) return globalThis.Buffer.from(bytes).toString("base64");
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}

/** @type {(members: object, convert: (value: any) => any) => Record<string, any>} */
export const mapMembers = (members, convert) =>
  Object.fromEntries(Object.entries(members).map(([key, value]) => [key, convert(value)]));

/** @type {Record<string, (value: any) => any>} */
const READERS = {
  $int: BigInt,
  $float: (text) => Number(text.replace("INF", "Infinity")),
  $date: (text) => new Date(text),
  $binary: fromBase64,
  $map: (members) => mapMembers(members, readValue),
};

/**
 * Returns an object's only key, if that is one of the form's own. JSON leaves out a member that is undefined.
 * @param {Record<string, any>} members
 */
function tagOf(members) {
  const keys = Object.keys(members).filter((key) => members[key] !== undefined);
  return keys.length === 1 && Object.hasOwn(READERS, keys[0]) ? keys[0] : undefined;
}

/**
 * Turns what JSON.parse gave into JavaScript's types.
 * @param {any} value
 * @returns {any}
 */
export function readValue(value) {
  if (Array.isArray(value)) return value.map(readValue);
  if (value === null || typeof value !== "object") return value;
  const tag = tagOf(value);
  return tag ? READERS[tag](value[tag]) : mapMembers(value, readValue);
}

/** @param {number} value */
function writeNumber(value) {
  if (!Number.isFinite(value)) return { $float: String(value).replace("Infinity", "INF") };
  // JSON.stringify would round its digits. From 1e21 on it writes an exponent, and so a float.
  const isLongInteger = Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value) < 1e21;
  return isLongInteger ? { $int: String(BigInt(value)) } : value;
}

/**
 * Makes a value ready for JSON.stringify.
 * @param {any} value
 * @returns {any}
 */
export function writeValue(value) {
  if (Array.isArray(value)) return value.map(writeValue);
  if (value instanceof Date) return { $date: value.toISOString() };
  if (value instanceof Uint8Array) return { $binary: toBase64(value) };
  if (value instanceof ArrayBuffer) return writeValue(new Uint8Array(value));
  if (typeof value === "bigint") return { $int: String(value) };
  if (typeof value === "number") return writeNumber(value);
  if (value === null || typeof value !== "object") return value;
  if (value instanceof Set) return writeValue([...value]);
  if (typeof value.toJSON === "function") return writeValue(value.toJSON());
  const members = mapMembers(value instanceof Map ? Object.fromEntries(value) : value, writeValue);
  return tagOf(members) ? { $map: members } : members;
}
