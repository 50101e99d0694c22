// With --control: what can be done with the chosen person or place.

import { change } from "./link.js";
import { byId, figure, fillTable, setText, titleOf } from "./tables.js";

let target = null, shownFor = "";

async function send(...message) {
  setText(byId("answer"), await change(...message));
}

// `chosen` is a person, a place or null. `control` is null if the service takes no changes.
export function showControls(chosen, control) {
  target = chosen;
  byId("controls").hidden = !control;
  byId("actions").disabled = !chosen;
  byId("unname").disabled = !chosen?.name;
  const place = chosen && `${figure(chosen.azimuth_deg, 0, "°")}, ${figure(chosen.elevation_deg, 0, "°")}`;
  setText(byId("target"), chosen ? (chosen.key ? titleOf(chosen) : place) : "choose a person, or a place on the map");
  const identity = JSON.stringify([chosen?.key, chosen?.name]);
  if (identity !== shownFor) byId("seat-name").value = chosen?.name ?? "";
  shownFor = identity;
  const zones = (control?.ignore ?? []).map(([azimuth, elevation, radius]) => ({
    key: `${azimuth},${elevation}`,
    texts: [`Ignored: ${figure(radius, 0, "°")} round ${figure(azimuth, 0, "°")}, ${figure(elevation, 0, "°")}`, "Listen again"],
  }));
  fillTable(byId("zones"), zones, 1);
}

byId("naming").onsubmit = (event) => {
  event.preventDefault();
  const name = byId("seat-name").value;
  if (target.name) send("seat/rename", target.name, name);
  else send("seat", name, target.azimuth_deg, target.elevation_deg);
};
byId("ignoring").onsubmit = (event) => {
  event.preventDefault();
  send("ignore", target.azimuth_deg, target.elevation_deg, byId("radius").valueAsNumber);
};
byId("unname").onclick = () => send("seat/remove", target.name);
// The second click of a double one would turn the room again, by an azimuth that is out of date.
byId("front").onclick = async ({ detail }) => {
  if (detail > 1) return;
  await send("front", target.azimuth_deg);
  dispatchEvent(new Event("turned"));
};
byId("zones").onclick = ({ target: button }) => button.matches("button") && send("ignore/remove", ...button.closest("tr").dataset.key.split(",").map(Number));
