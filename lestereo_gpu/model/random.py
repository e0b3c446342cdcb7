"""Random numbers from a counter: the twin of kernels/formulas/random.h."""

_WORD = 2**64


class Random:
    def __init__(self, key: int, x: int, y: int, step: int) -> None:
        self._counter = _mix(_mix(key + (y << 32 | x)) + step)

    def below(self, limit: int) -> int:
        return (self._next() >> 32) * limit >> 32

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * (self._next() >> 40) / 2**24

    def _next(self) -> int:
        self._counter += 0x9E3779B97F4A7C15
        return _mix(self._counter)


def _mix(value: int) -> int:
    value %= _WORD
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % _WORD
    value = (value ^ value >> 27) * 0x94D049BB133111EB % _WORD
    return value ^ value >> 31
