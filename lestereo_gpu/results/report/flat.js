// The layers as pictures: where they lie on the screen, and the points marked on them.

class FlatView {
  constructor(element, values) {
    this.element = element;
    this.values = values;
    this.sheet = element.querySelector("#sheet");
    this.marks = element.querySelector("#marks");
    this.marked = [];
    this.sheet.style.width = `${values.width}px`;
    this.sheet.style.height = `${values.height}px`;
    this.sheet.classList.add("ready");
  }

  show(layer) {
    [...this.sheet.children].forEach((image, index) => image.classList.toggle("shown", index === layer));
  }

  reset() {
    const { clientWidth, clientHeight } = this.element.parentElement;
    const { width, height } = this.values;
    this.scale = this.fitted = Math.min(clientWidth / width, clientHeight / height);
    this.left = (clientWidth - width * this.scale) / 2;
    this.top = (clientHeight - height * this.scale) / 2;
  }

  drag(dx, dy) {
    this.left += dx;
    this.top += dy;
  }

  // What lies at (x, y) on the stage stays there.
  zoom(factor, x, y) {
    const scale = Math.min(Math.max(this.scale * factor, this.fitted / 2), Math.max(64, this.fitted));
    this.left = x - ((x - this.left) * scale) / this.scale;
    this.top = y - ((y - this.top) * scale) / this.scale;
    this.scale = scale;
  }

  pixelAt(x, y) {
    return this.values.at((x - this.left) / this.scale, (y - this.top) / this.scale);
  }

  // A third point starts anew, and a click beside the picture clears them.
  mark(pixel) {
    this.marked = pixel ? [...(this.marked.length === 1 ? this.marked : []), pixel] : [];
  }

  draw() {
    this.sheet.style.transform = `translate(${this.left}px, ${this.top}px) scale(${this.scale})`;
    this.sheet.classList.toggle("close", this.scale > 2);
    const places = this.marked.map(({ x, y }) => [
      this.left + (x + 0.5) * this.scale,
      this.top + (y + 0.5) * this.scale,
    ]);
    const circles = places.map(([x, y]) => `<circle cx="${x}" cy="${y}" r="5"/>`);
    this.marks.innerHTML = `<polyline points="${places.join(" ")}"/>${circles.join("")}`;
  }
}
