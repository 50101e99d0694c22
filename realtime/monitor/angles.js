// Arithmetic on directions, in degrees.

export const RADIANS = Math.PI / 180;

// Into the range from -180 to 180.
export const wrapped = (azimuth) => 180 - ((((180 - azimuth) % 360) + 360) % 360);

// The angle between two things that have an azimuth and an elevation.
export function apartDeg(one, other) {
  const up = one.elevation_deg * RADIANS;
  const otherUp = other.elevation_deg * RADIANS;
  const across = Math.cos((one.azimuth_deg - other.azimuth_deg) * RADIANS);
  const cosine = Math.sin(up) * Math.sin(otherUp) + Math.cos(up) * Math.cos(otherUp) * across;
  return Math.acos(Math.min(Math.max(cosine, -1), 1)) / RADIANS;
}

// The same thing, after that azimuth has become the front.
export const turned = (thing, frontDeg) => ({ ...thing, azimuth_deg: wrapped(thing.azimuth_deg - frontDeg) });

export const zoneOf = ([azimuth_deg, elevation_deg, radius_deg]) => ({ azimuth_deg, elevation_deg, radius_deg });

export const placeInWords = (place) => `azimuth ${Math.round(place.azimuth_deg)}°, elevation ${Math.round(place.elevation_deg)}°`;
