// A fleet's markers, coloured by state. Leaflet.markercluster gathers those that would overlap.

import { el } from "./dom.js";
import { label } from "./map.js";
import { counted, STATES } from "./words.js";

const MOST_LABELLED = 12;

/** A ring that shows the share of each state. A rare one still gets a slice that can be seen. */
function clusterIcon(cluster) {
  const total = cluster.getChildCount();
  const counts = Object.fromEntries(Object.keys(STATES).map((state) => [state, 0]));
  for (const marker of cluster.getAllChildMarkers()) counts[marker.device.state]++;
  const present = Object.entries(counts).filter(([, count]) => count);
  const weights = present.map(([, count]) => Math.max(count / total, 0.06));
  const whole = weights.reduce((sum, weight) => sum + weight);
  let turned = 0;
  const slices = present.map(([state], k) => {
    const from = turned;
    turned += weights[k] / whole;
    return `var(--${state}) ${from}turn ${turned}turn`;
  });
  const title = `${counted(total, "device")}: ${present.map(([state, count]) => `${count} ${STATES[state].toLowerCase()}`).join(", ")}`;
  const html = el(
    "div",
    { class: "cluster", title },
    el("span", {}, total < 1000 ? total : `${(total / 1000).toFixed(total < 9950 ? 1 : 0)}k`),
  );
  html.style.background = `conic-gradient(${slices})`;
  const size = 30 + 5 * Math.min(Math.floor(Math.log10(total)), 3);
  return L.divIcon({ html, className: "", iconSize: [size, size] });
}

/** Returns `show`, which takes the devices that have a place, and touches only the markers that differ. */
export function deviceMarkers(map, { onPick }) {
  const options = {
    iconCreateFunction: clusterIcon,
    maxClusterRadius: 70,
    showCoverageOnHover: false,
    animate: false,
  };
  const group = L.markerClusterGroup(options).addTo(map);
  const icons = Object.fromEntries(
    Object.keys(STATES).map((state) => [state, L.divIcon({ className: `pin ${state}`, iconSize: [18, 18] })]),
  );
  const looks = (device) => [device.latitude_deg, device.longitude_deg, device.state, device.name].join();
  let markers = new Map();
  let wereFew;
  group.on("click", ({ layer }) => onPick(layer.device));

  function markerOf(device, isLabelled) {
    const name = device.name ?? device.id;
    const marker = L.marker([device.latitude_deg, device.longitude_deg], {
      icon: icons[device.state],
      title: name,
    });
    return isLabelled ? label(marker, name, { permanent: true, direction: "top", offset: [0, -9] }) : marker;
  }

  return function show(devices) {
    const areFew = devices.length <= MOST_LABELLED;
    const wanted = new Map();
    const added = [];
    for (const device of devices) {
      let marker = markers.get(device.id);
      const isSame =
        marker && areFew === wereFew && (marker.device === device || looks(marker.device) === looks(device));
      if (!isSame) {
        marker = markerOf(device, areFew);
        added.push(marker);
      }
      wanted.set(device.id, Object.assign(marker, { device }));
    }
    const gone = [...markers].filter(([id, marker]) => wanted.get(id) !== marker).map(([, marker]) => marker);
    if (gone.length > markers.size / 4) {
      group.clearLayers().addLayers([...wanted.values()]); // quicker than removing so many
    } else if (gone.length || added.length) {
      group.removeLayers(gone).addLayers(added);
    }
    markers = wanted;
    wereFew = areFew;
  };
}
