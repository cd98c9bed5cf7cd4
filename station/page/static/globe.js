// Latitude and longitude to and from local metres, on the same plane as edge/geo/frame.py.

const EQUATOR_M = 6378137;
const ECCENTRICITY2 = 6.69437999014e-3;
const RADIAN = Math.PI / 180;
const { sin, cos } = Math;

function earthCentred(lat, lon) {
  const [phi, lam] = [lat * RADIAN, lon * RADIAN];
  const radius = EQUATOR_M / Math.sqrt(1 - ECCENTRICITY2 * sin(phi) ** 2);
  return [radius * cos(phi) * cos(lam), radius * cos(phi) * sin(lam), radius * (1 - ECCENTRICITY2) * sin(phi)];
}

export function toLocal(origin, lat, lon) {
  const [phi, lam] = [origin.lat * RADIAN, origin.lon * RADIAN];
  const from = earthCentred(origin.lat, origin.lon);
  const [dx, dy, dz] = earthCentred(lat, lon).map((metres, axis) => metres - from[axis]);
  return [cos(lam) * dy - sin(lam) * dx, cos(phi) * dz - sin(phi) * (cos(lam) * dx + sin(lam) * dy)];
}

export function toGlobe(origin, x, y) {
  let { lat, lon } = origin;
  for (let round = 0; round < 8; round++) {
    const [atX, atY] = toLocal(origin, lat, lon);
    lon += (x - atX) / (EQUATOR_M * RADIAN * cos(lat * RADIAN));
    lat += (y - atY) / (EQUATOR_M * RADIAN);
  }
  return [lat, ((lon + 540) % 360) - 180];
}
