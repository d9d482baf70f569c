"use strict";
// Pan, zoom, search and details for the map. Text from the net is only ever set as textContent.
const byId = (id) => document.getElementById(id);
const svg = byId("view"), world = byId("world"), tip = byId("tip"), found = byId("found");
const { width, height } = svg.viewBox.baseVal;
const MIN_ZOOM = +svg.dataset.leastZoom, MAX_ZOOM = 400, REACH_PX = 6, MOST_TIPS = 3, MOST_LABELS = 30;
const view = { x: 0, y: 0, zoom: 1 };
const pinned = [...world.children].filter((layer) => layer.querySelector(".pin"));
const places = new Map();
for (const node of world.querySelectorAll("g:not(.swath, .track, .members) > path[data-tip]")) {
  places.set(node.dataset.tip.split("\n")[0], node);
}

function add(parent, name, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS(svg.namespaceURI, name));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((factor) => factor * power <= most * 1.0001);
}

function degrees(value, positive, negative) {
  const size = Number(Math.abs(value).toFixed(5));
  return `${size}°${size % 180 === 0 ? "" : value > 0 ? positive : negative}`;
}

function drawGraticule() {
  const [lon, lat, xScale, yScale, km] = ["lon", "lat", "xScale", "yScale", "km"].map((key) => +svg.dataset[key]);
  const lines = byId("graticule"), scale = byId("scale");
  lines.replaceChildren();
  scale.replaceChildren();
  const step = roundStep(height / 2.5 / view.zoom / yScale);
  const west = lon - (view.x / view.zoom + width / 2) / xScale;
  const north = lat + (view.y / view.zoom + height / 2) / yScale;
  for (let k = Math.ceil(west / step), x; (x = (k * step - west) * xScale * view.zoom) < width; k++) {
    add(lines, "path", { d: `M${x} 0V${height}` });
    const wrapped = k * step - 360 * Math.round((k * step) / 360);
    add(lines, "text", { x: x + 3, y: height - 4 }, degrees(wrapped, "E", "W"));
  }
  for (let k = Math.floor(north / step), y; (y = (north - k * step) * yScale * view.zoom) < height; k--) {
    if (Math.abs(k * step) > 90) continue;
    add(lines, "path", { d: `M0 ${y}H${width}` });
    add(lines, "text", { x: 4, y: y - 3 }, degrees(k * step, "N", "S"));
  }
  const barKm = roundStep((140 * km) / view.zoom);
  add(scale, "path", { d: `M50 ${height - 32}v6h${(barKm / km) * view.zoom}v-6` });
  add(scale, "text", { x: 55, y: height - 32 }, `${Number(barKm.toPrecision(2))} km`);
}

function thinLabels() {
  const labels = [...world.querySelectorAll(".labels text")].reverse(); // the plan's labels win
  const boxes = labels.map((label) => label.getBoundingClientRect()), taken = [];
  const edge = svg.getBoundingClientRect();
  const whole = boxes.map((a) => a.left >= edge.left && a.right <= edge.right && a.top >= edge.top && a.bottom <= edge.bottom);
  const ofPlan = labels.map((label) => !label.closest(".of-track, .of-swath"));
  // A few of very many names would only bury the lines, so they wait until the reader zooms in.
  const crowded = ofPlan.filter((is, k) => is && whole[k]).length > MOST_LABELS;
  boxes.forEach((a, k) => {
    const free = whole[k] && !(crowded && ofPlan[k]) && !taken.some((b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom);
    labels[k].style.visibility = free ? "" : "hidden";
    if (free) taken.push(a);
  });
}

function show(x, y, zoom) {
  const zoomed = zoom !== view.zoom;
  Object.assign(view, { x, y, zoom });
  world.setAttribute("transform", `translate(${x} ${y}) scale(${zoom})`);
  if (svg.dataset.km) drawGraticule();
  tip.hidden = true;
  if (zoomed) {
    for (const layer of pinned) layer.style.setProperty("--shrink", 1 / zoom);
    world.querySelector(".bus")?.style.setProperty("--dot", `${Math.min(2 * Math.sqrt(zoom), 6.5)}px`);
  }
  thinLabels();
}

function zoomBy(factor, at = { x: width / 2, y: height / 2 }) {
  const zoom = Math.min(Math.max(view.zoom * factor, MIN_ZOOM), MAX_ZOOM), ratio = zoom / view.zoom;
  show(at.x - (at.x - view.x) * ratio, at.y - (at.y - view.y) * ratio, zoom);
}

const inView = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

function showTips(texts, clientX, clientY) {
  tip.replaceChildren();
  for (const text of texts.slice(0, MOST_TIPS)) {
    const [title, ...rest] = text.split("\n"), entry = tip.appendChild(document.createElement("div"));
    entry.appendChild(document.createElement("b")).textContent = title;
    entry.append(rest.join("\n"));
  }
  if (texts.length > MOST_TIPS) {
    tip.appendChild(document.createElement("div")).textContent = `and ${texts.length - MOST_TIPS} more here`;
  }
  tip.hidden = !texts.length;
  const box = svg.getBoundingClientRect(), x = clientX - box.left, y = clientY - box.top;
  tip.style.left = `${Math.max(x + 16 + tip.offsetWidth < box.width ? x + 16 : x - 16 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.max(Math.min(y + 12, box.height - tip.offsetHeight), 0)}px`;
}

function hover({ clientX, clientY }) {
  // Lines are thin, so look a little way around the pointer too. Circuits that share a route all show.
  const under = (dx, dy) =>
    document.elementsFromPoint(clientX + dx, clientY + dy).map((node) => node.closest("[data-tip]")).filter(Boolean);
  const isArea = (node) => node.parentNode.matches(".swath, #wind");
  const isPoint = (node) => /(^bus \S+|\(bus \S+\))$/.test(node.dataset.tip.split("\n")[0]);
  let hits = [];
  search: for (const reach of [0, REACH_PX / 4, REACH_PX / 2, REACH_PX]) {
    for (const [dx, dy] of reach ? [[1, 0], [0, 1], [-1, 0], [0, -1]] : [[0, 0]]) {
      hits = under(dx * reach, dy * reach).filter((node) => !isArea(node));
      if (hits.length) break search;
    }
  }
  hits = hits.length ? hits.filter((node) => isPoint(node) === isPoint(hits[0])) : under(0, 0).slice(0, 1);
  showTips([...new Set(hits.map((node) => node.dataset.tip))], clientX, clientY);
}

function centreOn(box, fill, mostZoom) {
  const zoom = Math.min(Math.max(fill * Math.min(width / box.width, height / box.height), 1), mostZoom);
  show(width / 2 - (box.x + box.width / 2) * zoom, height / 2 - (box.y + box.height / 2) * zoom, zoom);
}

function goTo(node) {
  centreOn(node.getBBox(), 0.4, Math.sqrt(places.size) / 3 + 1);
  found.setAttribute("d", node.getAttribute("d"));
  svg.scrollIntoView({ block: "nearest" });
  const { left, top } = svg.getBoundingClientRect();
  showTips([node.dataset.tip], left, top);
}

function find(query) {
  const wanted = query.trim().toLowerCase(), titles = [...places.keys()];
  const tests = [
    (title) => title === wanted || title.endsWith(` (${wanted})`),
    (title) => title.startsWith(`${wanted} (`) || title.startsWith(`“${wanted}” (`),
    (title) => title.includes(wanted) && title.includes("(bus "),
    (title) => title.includes(wanted),
  ];
  const title = tests.map((test) => titles.find((each) => test(each.toLowerCase()))).find(Boolean);
  if (title) return goTo(places.get(title));
  const { right, top } = svg.getBoundingClientRect();
  showTips([`Nothing is called ${query}`], right, top);
}

const pointers = new Map();
svg.addEventListener("pointerdown", (event) => {
  if (event.button) return;
  pointers.set(event.pointerId, inView(event));
  svg.setPointerCapture(event.pointerId);
  hover(event);
});
svg.addEventListener("pointermove", (event) => {
  const last = pointers.get(event.pointerId), now = inView(event);
  if (!last) return hover(event);
  pointers.set(event.pointerId, now);
  const other = [...pointers.values()].find((point) => point !== now);
  const distance = (point) => Math.hypot(point.x - other.x, point.y - other.y) || 1;
  if (other) zoomBy(distance(now) / distance(last), other);
  else show(view.x + now.x - last.x, view.y + now.y - last.y, view.zoom);
});
for (const type of ["pointerup", "pointercancel"]) svg.addEventListener(type, (event) => pointers.delete(event.pointerId));
svg.addEventListener("pointerleave", (event) => (tip.hidden ||= event.pointerType === "mouse"));
svg.addEventListener("dblclick", (event) => zoomBy(2, inView(event)));
svg.addEventListener("wheel", (event) => {
  if (event.deltaY > 0 && view.zoom <= firstZoom) return; // a reader on the way down the page is not held up
  event.preventDefault();
  zoomBy(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.003)), inView(event));
}, { passive: false });
svg.addEventListener("keydown", (event) => {
  const move = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
  const factor = { "+": 1.6, "=": 1.6, "-": 1 / 1.6 }[event.key];
  if (event.ctrlKey || event.metaKey || !(move || factor)) return;
  event.preventDefault();
  if (move) show(view.x + move[0], view.y + move[1], view.zoom);
  else zoomBy(factor);
});

byId("zoom-in").addEventListener("click", () => zoomBy(1.6));
byId("zoom-out").addEventListener("click", () => zoomBy(1 / 1.6));
byId("reset").addEventListener("click", () => {
  found.removeAttribute("d");
  show(0, 0, 1);
});
byId("find").addEventListener("keydown", ({ key, target }) => key === "Enter" && target.value.trim() && find(target.value));
for (const box of document.querySelectorAll(".legend input")) {
  box.addEventListener("change", () => {
    for (const layer of world.querySelectorAll(`[data-layer="${box.value}"]`)) layer.style.display = box.checked ? "" : "none";
    thinLabels();
  });
}
for (const row of document.querySelectorAll("tr[data-place]")) {
  if (!places.has(row.dataset.place)) continue;
  row.classList.add("linked");
  row.addEventListener("click", () => goTo(places.get(row.dataset.place)));
}
document.querySelector(".tools").hidden = false;
show(0, 0, 1);
// A large grid opens on the part that the storm and the plan touch.
const [left, upper, right, lower] = JSON.parse(svg.dataset.focus);
if (right - left < width / 2 && lower - upper < height / 2) {
  centreOn({ x: left, y: upper, width: right - left, height: lower - upper }, 0.85, 5);
}
const firstZoom = view.zoom;
