// The cloud in 3D. It is drawn with a depth buffer of our own, so it needs no WebGL.

const MAX_POINTS = 400000;
const BACKGROUND = 0xff2b2420;

class CloudView {
  constructor(canvas, values, photo) {
    this.canvas = canvas;
    this.values = values;
    this.least = 0; // confidence, in percent
    this.step = Math.ceil(Math.sqrt((values.width * values.height) / MAX_POINTS));
    this.collect(photo);
    this.reset();
  }

  collect(photo) {
    const { values, step } = this;
    const columns = Math.ceil(values.width / step);
    const rows = Math.ceil(values.height / step);
    const context = new OffscreenCanvas(columns, rows).getContext("2d");
    context.drawImage(photo, 0, 0, values.width / step, values.height / step);
    const colours = new Uint32Array(context.getImageData(0, 0, columns, rows).data.buffer);
    const points = [];
    this.colours = [];
    this.confidences = [];
    colours.forEach((colour, index) => {
      const pixel = values.at((index % columns) * step, Math.floor(index / columns) * step);
      if (pixel.kind !== IN_CLOUD || !pixel.point) return;
      points.push(...pixel.point);
      this.colours.push(colour | 0xff000000);
      this.confidences.push(pixel.confidence);
    });
    this.points = Float32Array.from(points);
    const depths = this.points.filter((_, index) => index % 3 === 2).sort();
    this.middle = depths[depths.length >> 1] ?? 1;
  }

  // A little to the side of the camera, so that the depth shows at once.
  reset() {
    const { camera, width, height } = this.values;
    const across = (width / 2 - camera.cx) / camera.focal;
    const down = (height / 2 - camera.cy) / camera.focal_y;
    this.pivot = [across * this.middle, down * this.middle, this.middle];
    this.distance = 1.25 * this.middle;
    this.yaw = 0.35;
    this.pitch = 0.15;
  }

  // The view's right, down and forward, in the camera's axes.
  axes() {
    const [sy, cy, sp, cp] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch), Math.cos(this.pitch)];
    return [
      [cy, 0, -sy],
      [-sp * sy, cp, -sp * cy],
      [cp * sy, sp, cp * cy],
    ];
  }

  focal() {
    const { camera, width, height } = this.values;
    return camera.focal * Math.min(this.canvas.clientWidth / width, this.canvas.clientHeight / height);
  }

  drag(dx, dy, moves) {
    if (moves) {
      const [right, down] = this.axes();
      const unit = this.distance / this.focal();
      this.pivot = this.pivot.map((value, axis) => value - unit * (dx * right[axis] + dy * down[axis]));
    } else {
      this.yaw += dx / 200;
      this.pitch = Math.min(Math.max(this.pitch + dy / 200, -1.57), 1.57);
    }
  }

  zoom(factor) {
    this.distance /= factor;
  }

  // Returns how many points are sure enough.
  draw() {
    const { canvas, points, confidences, colours } = this;
    const width = (canvas.width = canvas.clientWidth);
    const height = (canvas.height = canvas.clientHeight);
    const image = new ImageData(width, height);
    const screen = new Uint32Array(image.data.buffer).fill(BACKGROUND);
    const depths = new Float32Array(width * height).fill(Infinity);
    const [right, down, forward] = this.axes();
    const focal = this.focal();
    const footprint = (this.step * focal) / this.values.camera.focal;
    let count = 0;
    for (let i = 0; i < confidences.length; i++) {
      if (confidences[i] < this.least) continue;
      count++;
      const x = points[3 * i] - this.pivot[0];
      const y = points[3 * i + 1] - this.pivot[1];
      const z = points[3 * i + 2] - this.pivot[2];
      const depth = x * forward[0] + y * forward[1] + z * forward[2] + this.distance;
      if (depth <= 0) continue;
      const u = Math.round(width / 2 + (focal * (x * right[0] + z * right[2])) / depth);
      const v = Math.round(height / 2 + (focal * (x * down[0] + y * down[1] + z * down[2])) / depth);
      const size = Math.min(Math.ceil((1.3 * footprint * points[3 * i + 2]) / depth), 12);
      if (u < 0 || v < 0 || u + size > width || v + size > height) continue;
      for (let row = v; row < v + size; row++) {
        for (let place = row * width + u; place < row * width + u + size; place++) {
          if (depth >= depths[place]) continue;
          depths[place] = depth;
          screen[place] = colours[i];
        }
      }
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    return count;
  }
}
