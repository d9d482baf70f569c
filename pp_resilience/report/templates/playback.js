
// The slider that plays the storm. Its last position is the whole storm, which is how the map starts.
const player = byId("playback");
if (player) {
  const { frames, lines, whole, ensemble } = JSON.parse(player.dataset.hours);
  const slider = byId("hour"), button = byId("play"), map = document.querySelector(".map");
  const STEP_MS = Math.min(Math.max(12000 / frames.length, 80), 500);
  let timer = null;

  const draw = () => {
    const at = +slider.value, frame = frames[at];
    map.classList.toggle("hourly", Boolean(frame));
    byId("now").textContent = frame?.text ?? whole;
    slider.setAttribute("aria-valuetext", byId("now").textContent);
    byId("eyes").setAttribute("d", frame?.eyes ?? "");
    byId("wind")?.replaceChildren();
    for (const [text, d] of frame?.wind ?? []) add(byId("wind"), "path", { d, "data-tip": text });
    for (const [title, firstFrames] of Object.entries(lines)) {
      const reached = frame ? firstFrames.filter((first) => first <= at).length : 0;
      places.get(title)?.setAttribute("class", reached ? `by${reached}` : "");
    }
  };
  const pause = () => {
    timer = clearInterval(timer);
    button.textContent = "Play";
  };
  const moveTo = (position) => {
    slider.value = position;
    draw();
  };
  // For a storm that passes beside the first view. A reader's own view, or a far storm, is left alone.
  const bringEyeIntoView = () => {
    const eyes = frames.flatMap((frame) => [...(frame.eyes ?? "").matchAll(/M(\S+) (\S+?)h/g)]);
    const views = Math.min(...eyes.map(([, x, y]) => Math.max(Math.abs(2 * x / width - 1), Math.abs(2 * y / height - 1))));
    if (view.zoom === 1 && views > 0.9 && views < 3) zoomBy(0.85 / views);
  };
  const toggle = () => {
    if (timer) return pause();
    if (+slider.value === frames.length) {
      bringEyeIntoView();
      moveTo(0);
    }
    button.textContent = "Pause";
    timer = setInterval(() => {
      moveTo(+slider.value + 1);
      if (+slider.value === frames.length) pause();
    }, STEP_MS);
  };

  button.addEventListener("click", toggle);
  slider.addEventListener("input", () => (pause(), draw()));
  for (const node of [svg, slider]) {
    node.addEventListener("keydown", (event) => {
      const step = { ",": -1, ".": 1 }[event.key];
      if (event.ctrlKey || event.metaKey || !(step || event.key === " ")) return;
      event.preventDefault();
      if (!step) return toggle();
      pause();
      moveTo(+slider.value + step);
    });
  }
  map.classList.toggle("ensemble", ensemble);
  slider.max = frames.length;
  player.hidden = false;
  moveTo(frames.length);
}
