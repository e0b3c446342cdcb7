"""Reads a kernel's interface from its PTX."""

import re


def entry(ptx):
    """The kernel's name, and the size in bytes of each parameter."""
    name, parameters = re.search(r"\.entry\s+(\w+)\s*\((.*?)\)", ptx, re.DOTALL).groups()
    sizes = []
    for parameter in parameters.split(","):
        bits, length = re.search(r"\.[busf](\d+)\b", parameter), re.search(r"\[(\d+)\]", parameter)
        sizes.append(int(bits[1]) // 8 * (int(length[1]) if length else 1))
    return name, sizes
