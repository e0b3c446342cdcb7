"""Reads kernels' interfaces from their PTX."""

import re


def entries(ptx):
    """For each kernel's name, the size in bytes of each parameter."""
    found = re.findall(r"\.entry\s+(\w+)\s*\((.*?)\)", ptx, re.DOTALL)
    return {name: list(map(_size, parameters.split(","))) for name, parameters in found}


def _size(parameter):
    bits, length = re.search(r"\.[busf](\d+)\b", parameter), re.search(r"\[(\d+)\]", parameter)
    return int(bits[1]) // 8 * (int(length[1]) if length else 1)
