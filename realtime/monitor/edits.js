// The changes that the page can make. Each is {message, said, undo}, or {refusal} if it would do harm.
// An undo is a function of how far the front has been turned since, because that moves every azimuth.

import { apartDeg, placeInWords, turned, wrapped, zoneOf } from "./angles.js";
import { titleOf } from "./people.js";

const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\uFFFD]/u;

const folded = (name) => name.toUpperCase().toLowerCase();
const anglesOf = (place) => [place.azimuth_deg, place.elevation_deg];
const seatMessage = (name, place) => ["seat", name, ...anglesOf(place)];
const zoneMessage = (zone) => ["ignore", ...anglesOf(zone), zone.radius_deg];

// The source that would get a name given to this target, or undefined if the name would make a new one.
export function whoGetsTheName(target, people, limits) {
  if (target.key) return target;
  const reachDeg = ({ name, steady }) => {
    if (name) return limits.seats_apart_deg;
    return steady ? limits.noise_reach_deg : limits.name_reach_deg;
  };
  const isNear = (person) => apartDeg(person, target) < reachDeg(person);
  return people.filter(isNear).sort((a, b) => apartDeg(a, target) - apartDeg(b, target))[0];
}

export function naming(typed, target, people, limits) {
  const name = typed.trim().normalize();
  const person = whoGetsTheName(target, people, limits);
  const namesake = people.find((other) => other.name && folded(other.name) === folded(name));
  const neighbour = person && people.find((other) => other.name && other.key !== person.key && apartDeg(other, person) < limits.seats_apart_deg);
  if (!name) return { refusal: "Type a name first." };
  if ([...name].length > limits.name_characters || UNPRINTABLE.test(name)) {
    return { refusal: `A name is one line of 1 to ${limits.name_characters} characters.` };
  }
  if (namesake && namesake.key !== person?.key) return { refusal: `Someone is named ${namesake.name} already. Choose another name.` };
  if (person?.name) {
    return {
      message: ["seat/rename", person.name, name],
      said: `Renamed ${person.name} to ${name}.`,
      undo: () => ["seat/rename", name, person.name],
    };
  }
  if (neighbour) return { refusal: `${neighbour.name} is in the same place. Remove that name first.` };
  return {
    message: seatMessage(name, person ?? target),
    said: person ? `${titleOf(person)} is now named ${name}.` : `Put ${name} at ${placeInWords(target)}.`,
    undo: () => ["seat/remove", name],
  };
}

export function unnaming(person) {
  return {
    message: ["seat/remove", person.name],
    said: `Removed the name ${person.name}.`,
    undo: (frontDeg) => seatMessage(person.name, turned(person, frontDeg)),
  };
}

export function ignoring(target, radius_deg, { ignore, limits }) {
  const zone = { azimuth_deg: Math.round(target.azimuth_deg), elevation_deg: Math.round(target.elevation_deg), radius_deg };
  const replaced = ignore.map(zoneOf).find((other) => apartDeg(other, zone) <= limits.same_centre_deg);
  if (!(radius_deg >= 1 && radius_deg <= 180)) return { refusal: "Give an angle from 1° to 180°." };
  return {
    message: zoneMessage(zone),
    said: `Ignoring all within ${radius_deg}° of ${placeInWords(zone)}.`,
    undo: (frontDeg) => (replaced ? zoneMessage(turned(replaced, frontDeg)) : ["ignore/cancel", ...anglesOf(turned(zone, frontDeg))]),
  };
}

export function listening(zone) {
  return {
    message: ["ignore/cancel", ...anglesOf(zone)],
    said: `Listening again at ${placeInWords(zone)}.`,
    undo: (frontDeg) => zoneMessage(turned(zone, frontDeg)),
  };
}

export function turning(azimuthDeg, said) {
  return { message: ["front", wrapped(azimuthDeg)], said, undo: () => ["front", wrapped(-azimuthDeg)] };
}
