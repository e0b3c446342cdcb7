// Connects the page's controls to the two views.

const CLICK_REACH = 4; // a pointer that moves further is dragging

async function start() {
  const element = (id) => document.getElementById(id);
  const [stage, buttons] = [element("stage"), [...element("layers").children]];
  const values = await Values.read(element("numbers"));
  const flat = new FlatView(element("flat"), values);
  let cloud = null;
  let view = flat;
  let press = null;
  let isDue = false;

  function draw() {
    if (isDue) return;
    isDue = true;
    requestAnimationFrame(() => {
      isDue = false;
      const count = view.draw();
      if (view !== cloud) return;
      const guess = values.isMetric ? "" : "; without a calibration, the proportions are a guess";
      const shown = `${count.toLocaleString("en")} points of ${(cloud.least / 100).toFixed(2)} or more`;
      element("count").value = shown + guess;
    });
  }

  async function choose(layer) {
    const isCloud = layer === buttons.length - 1;
    if (isCloud && !cloud) {
      const photo = element("sheet").querySelector("[alt=Left]");
      await photo.decode();
      cloud = new CloudView(element("cloud"), values, photo);
    }
    view = isCloud ? cloud : flat;
    element("flat").hidden = isCloud;
    element("cloud").hidden = !isCloud;
    flat.show(layer);
    buttons.forEach((button, index) => button.setAttribute("aria-pressed", index === layer));
    [...element("captions").children].forEach((caption, index) => (caption.hidden = index !== layer));
    draw();
  }

  function place(event) {
    const box = stage.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  }

  function zoom(factor, at) {
    view.zoom(factor, ...at);
    draw();
  }

  stage.onpointerdown = (event) => {
    press = { first: place(event), last: place(event), isDrag: false };
    stage.setPointerCapture(event.pointerId);
  };
  stage.onpointermove = (event) => {
    const [x, y] = place(event);
    if (press && (press.isDrag ||= Math.hypot(x - press.first[0], y - press.first[1]) > CLICK_REACH)) {
      view.drag(x - press.last[0], y - press.last[1], event.shiftKey);
      press.last = [x, y];
      draw();
    }
    element("values").value = view === flat ? values.describe(flat.pixelAt(x, y)) : "";
  };
  stage.onpointerup = (event) => {
    if (press && !press.isDrag && view === flat) {
      flat.mark(flat.pixelAt(...place(event)));
      element("distance").value = values.distance(flat.marked);
      draw();
    }
    press = null;
  };
  stage.onpointercancel = () => (press = null);
  stage.onwheel = (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / (event.deltaMode ? 15 : 400)), place(event));
  };
  document.onkeydown = (event) => {
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (factor && !event.ctrlKey && !event.metaKey) zoom(factor, [stage.clientWidth / 2, stage.clientHeight / 2]);
  };
  element("least").oninput = (event) => {
    cloud.least = event.target.valueAsNumber;
    draw();
  };
  element("reset").onclick = window.onresize = () => {
    flat.reset();
    cloud?.reset();
    draw();
  };
  buttons.forEach((button, index) => (button.onclick = () => choose(index)));

  flat.reset();
  await choose(0);
}

start().catch((error) => {
  document.getElementById("values").value = `This browser cannot run the viewer: ${error}`;
});
