"""Files that hold both views, which no library here writes."""

import io
import struct

import pillow_heif
from PIL import Image


def box(kind, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), kind) + body


def boxes(data):
    while data:
        size, kind = struct.unpack(">I4s", data[:8])
        yield kind, data[8:size]
        data = data[size:]


def spatial_photo(left, right, focal, micrometres):
    """The right view is stored first, so that only the group tells them apart."""
    first, second = (Image.fromarray(view) for view in (right, left))
    heif = pillow_heif.from_pillow(first)
    heif.add_from_pillow(second)
    heif.save(plain := io.BytesIO(), quality=-1, chroma=444)
    top = list(boxes(plain.getvalue()))
    meta = dict(boxes(dict(top)[b"meta"][4:]))
    properties = dict(boxes(meta[b"iprp"]))
    count, lens = len(list(boxes(properties[b"ipco"]))), round(focal / first.width * 2**16)
    properties[b"ipco"] += box(b"cmin", struct.pack(">I3i", 16 << 8, lens, 2**15, 2**15))
    properties[b"ipco"] += box(b"cmex", bytes(4)) + box(b"cmex", struct.pack(">Ii", 1, micrometres))

    links, rest, shown = properties[b"ipma"][:8], properties[b"ipma"][8:], []
    while rest:
        item, length = struct.unpack(">HB", rest[:3])
        links += struct.pack(">HB", item, length + 1) + rest[3 : 3 + length] + bytes([count + 1])
        rest = rest[3 + length :]
        shown.append(item)
    properties[b"ipma"] = links
    meta[b"iprp"] = b"".join(box(*pair) for pair in properties.items())
    meta[b"grpl"] = box(
        b"ster", struct.pack(">5I", 0, 99, 2, shown[-1], shown[len(shown) // 2 - 1])
    )
    # The old box stays as padding, so that the offsets of the pixels hold.
    kept = (box(b"free" if kind == b"meta" else kind, body) for kind, body in top)
    return b"".join(kept) + box(b"meta", bytes(4), *(box(*pair) for pair in meta.items()))
