// The numbers of each pixel, as `numbers` in layers.py packs them.
"use strict";

const NO_PHOTOGRAPH = 255;
const FILLED = 0;
const IN_CLOUD = 2; // 1 is matched, but left out of the cloud

class Values {
  static async read(element) {
    const { packed, ...description } = JSON.parse(element.textContent);
    const text = atob(packed);
    const deflated = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
    const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
    const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
    for (let i = 1; i < bytes.length; i++) bytes[i] += bytes[i - 1];
    return Object.assign(new Values(), description, { bytes });
  }

  // Null outside the image. In a very large one, it is the nearest pixel that was stored.
  at(x, y) {
    if (!(x >= 0 && y >= 0 && x < this.width && y < this.height)) return null;
    const { bytes, step } = this;
    const column = Math.floor(x / step);
    const row = Math.floor(y / step);
    const index = row * Math.ceil(this.width / step) + column;
    const part = bytes.length / 4;
    const pixel = {
      x: column * step,
      y: row * step,
      disparity: this.low + this.unit * (bytes[index] * 256 + bytes[index + part]),
      confidence: bytes[index + 2 * part], // in percent
      kind: bytes[index + 3 * part],
      point: null,
    };
    const { focal, focal_y, baseline, cx, cy, doffs } = this.camera;
    if (pixel.confidence !== NO_PHOTOGRAPH && pixel.disparity + doffs > 0) {
      const z = (focal * baseline) / (pixel.disparity + doffs);
      pixel.point = [((pixel.x - cx) / focal) * z, ((pixel.y - cy) / focal_y) * z, z];
    }
    return pixel;
  }

  describe(pixel) {
    if (!pixel) return "";
    const place = `x ${pixel.x}, y ${pixel.y}`;
    if (pixel.confidence === NO_PHOTOGRAPH) return `${place}: no photograph`;
    const parts = [`disparity ${pixel.disparity.toFixed(2)} px`];
    if (this.isMetric) parts.push(`depth ${pixel.point ? metres(pixel.point[2]) : "infinite"}`);
    parts.push(`confidence ${(pixel.confidence / 100).toFixed(2)}`);
    if (pixel.kind === FILLED) parts.push("not matched");
    return `${place}: ${parts.join(", ")}`;
  }

  distance([a, b]) {
    if (!b) return a ? "Click a second point." : "";
    const pixels = `${Math.hypot(a.x - b.x, a.y - b.y).toFixed(1)} px`;
    if (!this.isMetric) return `distance ${pixels}; metres need a calibration`;
    if (!a.point || !b.point) return `distance ${pixels}; a point has no depth`;
    const length = Math.hypot(...a.point.map((value, axis) => value - b.point[axis]));
    const doubt = a.kind === FILLED || b.kind === FILLED ? "; a point is not matched, so it is a guess" : "";
    return `distance ${metres(length)} (${pixels})${doubt}`;
  }
}

function metres(length) {
  return `${length < 1000 ? length.toPrecision(4) : length.toFixed(0)} m`;
}
