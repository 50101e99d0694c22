// The tables of sources and reflections. Names are only ever set as text.

import { apartDeg } from "./angles.js";
import { delayColour } from "./pen.js";
import { titleOf } from "./people.js";

export const byId = (id) => document.getElementById(id);
export const figure = (value, digits, unit = "") => (value === null ? "–" : value.toFixed(digits) + unit);

export function setText(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

// A row stays for as long as its key does, and only its text changes, so that no click or focus is lost to a redraw.
export function fillTable(body, rows, buttonColumn = -1) {
  for (const row of [...body.rows]) if (!rows.some(({ key }) => String(key) === row.dataset.key)) row.remove();
  return rows.map(({ key, texts }) => {
    const row = [...body.rows].find(({ dataset }) => dataset.key === String(key)) ?? body.insertRow();
    row.dataset.key = key;
    if (!row.cells.length) texts.forEach((_, k) => row.insertCell().append(document.createElement(k === buttonColumn ? "button" : "span")));
    texts.forEach((text, k) => setText(row.cells[k].firstChild, text));
    return row;
  });
}

function doingOf(person, zones) {
  if (zones.some((zone) => apartDeg(person, zone) <= zone.radius_deg)) return "ignored";
  if (!person.active) return "silent";
  return person.turns.at(-1)?.isVoice ? "speaks" : "sounds";
}

function kindOf({ id, isVoice, steady }) {
  if (!id) return "–";
  if (isVoice) return "voice";
  return steady ? "noise" : "sound";
}

export function showPeople(people, zones, choice) {
  const rows = people.map((person) => ({
    key: person.key,
    texts: [
      titleOf(person),
      person.id ?? "–",
      figure(person.azimuth_deg, 1, "°"),
      figure(person.elevation_deg, 1, "°"),
      figure(person.uncertainty_deg, 1, "°"),
      figure(person.distance_m, 2, " m"),
      figure(person.level_db, 0, " dB"),
      kindOf(person),
      doingOf(person, zones),
    ],
  }));
  fillTable(byId("sources"), rows, 0).forEach((row, i) => {
    row.style.setProperty("--own", people[i].colour);
    row.classList.toggle("sounds", people[i].active);
    row.cells[0].firstChild.setAttribute("aria-pressed", people[i].key === choice?.key);
  });
  byId("nothing").hidden = people.length > 0;
}

export function showEchoes(person, wallNames) {
  const echoes = (person?.reflections ?? []).toSorted((a, b) => a.delay_ms - b.delay_ms);
  const rows = echoes.map((echo, key) => ({
    key,
    texts: [
      figure(echo.delay_ms, 2, " ms"), figure(echo.azimuth_deg, 1, "°"), figure(echo.elevation_deg, 1, "°"),
      figure(20 * Math.log10(echo.gain), 1, " dB"), figure(echo.confidence, 2), wallNames[echo.wall] ?? "",
    ],
  }));
  const shown = fillTable(byId("echoes"), rows);
  const edge = byId("echo-list").getBoundingClientRect().bottom;
  shown.forEach((row, i) => (row.cells[0].style.color = delayColour(echoes[i].delay_ms)));
  const below = shown.filter((row) => row.getBoundingClientRect().bottom > edge + 2).length;
  const none = person?.hasEchoNews ? "None found" : "Not heard yet";
  setText(byId("more-echoes"), below ? `↓ ${below} more` : echoes.length ? "" : none);
  const count = `${echoes.length} reflection${echoes.length === 1 ? "" : "s"}`;
  setText(byId("chosen"), person?.hasEchoNews ? `${titleOf(person)} has ${count}, shown below.` : "");
  for (const id of ["echoes-of", "gtvv-of"]) setText(byId(id), person ? `of ${titleOf(person)}` : "");
  setText(byId("echoes-caption"), person?.id && !person.isListed ? "as last heard" : "the earliest first");
}
