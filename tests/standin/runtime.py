"""The parts of the CUDA runtime and driver that we use, under CuPy's names for them.

Queued work runs as late as CUDA allows: only when the host waits for it. A missing
synchronisation therefore gives a wrong result every time.
"""
# ruff: noqa: N802

import ctypes
import itertools
from collections import defaultdict, deque

from cupy_backends.cuda.api import runtime as cuda

from standin import ptx
from standin.build import kernel_library

_INVALID_VALUE, _OUT_OF_MEMORY, _NOT_READY = 1, 2, 600
_ATTRIBUTES = {16: 4, 75: 8, 76: 6}  # multiprocessors, and compute capability 8.6

_libc = ctypes.CDLL(None)
_libc.malloc.restype = ctypes.c_void_p


class Heap:
    def __init__(self):
        self.capacity = 0
        self.blocks = {}

    @property
    def used(self):
        return sum(self.blocks.values())

    def allocate(self, size):
        if self.used + size > self.capacity:
            raise cuda.CUDARuntimeError(_OUT_OF_MEMORY)
        address = _libc.malloc(ctypes.c_size_t(size))
        ctypes.memset(address, 0xFF, min(size, 1 << 26))  # as floats, NaN
        self.blocks[address] = size
        return address

    def free(self, address):
        del self.blocks[address]
        _libc.free(ctypes.c_void_p(address))

    def holds(self, address, size=1):
        return any(0 <= address - start <= length - size for start, length in self.blocks.items())


class Runtime:
    def __init__(self):
        self.device, self.pinned = Heap(), Heap()
        self.reset()
        self._current = 0
        self._handles = itertools.count(100)
        self._queues = defaultdict(deque)
        self._events = {}  # the stream and the marker of the last recording

    def reset(self):
        """Put back what tests set and read."""
        self.device.capacity = self.pinned.capacity = 1 << 30
        self.devices = 2
        self.order = 0  # of threads and blocks: 0 forward, 1 reverse, more for a shuffle
        self.launches = []  # the device and the grid of each
        self.most_streams_busy = 0
        self.reported_free = None  # to claim more memory than there is, as on a shared card

    def enqueue(self, stream, work):
        """Our streams are all non-blocking, so the default stream orders nothing for them."""
        self._queues[stream].append(work)
        busy = sum(map(bool, self._queues.values()))
        self.most_streams_busy = max(self.most_streams_busy, busy)

    def getDeviceCount(self):
        return self.devices

    def getDevice(self):
        return self._current

    def setDevice(self, device):
        self._current = device

    def _ensure_context(self):
        pass

    def driverGetVersion(self):
        return 12090

    def getDeviceProperties(self, device):
        return {"name": b"stand-in", "major": 8, "minor": 6, "totalGlobalMem": self.device.capacity}

    def deviceGetAttribute(self, attribute, device):
        return _ATTRIBUTES.get(attribute, 0)

    def deviceSynchronize(self):
        for stream in list(self._queues):
            self.streamSynchronize(stream)

    def memGetInfo(self):
        return self.reported_free or self.device.capacity - self.device.used, self.device.capacity

    def malloc(self, size):
        return self.device.allocate(size)

    def hostAlloc(self, size, flags):
        return self.pinned.allocate(size)

    def free(self, address):
        self.deviceSynchronize()
        self.device.free(address)

    def freeHost(self, address):
        self.deviceSynchronize()
        self.pinned.free(address)

    def pointerGetMemoryType(self, address):
        return 2 if self.device.holds(address) else int(self.pinned.holds(address))

    def pointerGetAttributes(self, address):
        kind = self.pointerGetMemoryType(address)
        return cuda.PointerAttributes(self._current, address, address, kind)

    def memcpyAsync(self, target, source, size, kind, stream):
        on_device = [self.device.holds(end, size) for end in (target, source)]
        if not any(on_device):
            raise cuda.CUDARuntimeError(_INVALID_VALUE)
        host = source if on_device[0] else target
        if all(on_device) or self.pinned.holds(host, size):
            self.enqueue(stream, lambda: ctypes.memmove(target, source, size))
        elif on_device[0]:  # pageable memory is staged at once, but may arrive late
            staged = ctypes.string_at(source, size)
            self.enqueue(stream, lambda: ctypes.memmove(target, staged, size))
        else:
            self.streamSynchronize(stream)
            ctypes.memmove(target, source, size)

    def memcpy(self, target, source, size, kind):
        self.memcpyAsync(target, source, size, kind, 0)
        self.streamSynchronize(0)

    def streamCreateWithFlags(self, flags):
        assert flags == 1, "only non-blocking streams are modelled"
        return next(self._handles)

    def streamCreateWithPriority(self, flags, priority):
        return self.streamCreateWithFlags(flags)

    def streamIsCapturing(self, stream):
        return False

    def streamSynchronize(self, stream):
        while queue := self._queues.get(stream):
            queue.popleft()()

    def streamDestroy(self, stream):
        self.streamSynchronize(stream)
        self._queues.pop(stream, None)

    def eventCreateWithFlags(self, flags):
        return next(self._handles)

    def eventDestroy(self, event):
        self._events.pop(event, None)

    def eventRecord(self, event, stream):
        def marker():
            pass

        self._events[event] = stream, marker
        self.enqueue(stream, marker)

    def eventQuery(self, event):
        stream, marker = self._events.get(event, (0, None))
        return _NOT_READY if marker in self._queues.get(stream, ()) else 0

    def eventSynchronize(self, event):
        while self.eventQuery(event):
            self._queues[self._events[event][0]].popleft()()


class Driver:
    def __init__(self, runtime):
        self._runtime = runtime
        self._compiled = {}  # the source and the PTX of each binary
        self._kernels = []

    def watch_compiler(self):
        """NVRTC really runs; note what each of its binaries was made from."""
        from cupy.cuda import compiler, nvrtc

        original = compiler._NVRTCProgram.compile

        def compile_and_note(program, *arguments, **options):
            binary, names = original(program, *arguments, **options)
            self._compiled[binary] = program.src, nvrtc.getPTX(program.ptr).decode()
            return binary, names

        compiler._NVRTCProgram.compile = compile_and_note

    def ctxGetCurrent(self):
        return 1

    def moduleLoadData(self, binary):
        source, text = self._compiled[binary]
        assert "cupy/" not in source, "only our own raw kernels run on the stand-in"
        name, sizes = ptx.entry(text)
        launch = ctypes.CDLL(kernel_library(source, name)).standin_launch
        launch.restype = ctypes.c_bool
        self._kernels.append((launch, sizes))
        return len(self._kernels)

    def moduleGetFunction(self, module, name):
        return module

    def moduleUnload(self, module):
        pass

    def launchKernel(self, function, *arguments):
        *grid, threads, rows, layers, shared_bytes, stream, addresses, _ = arguments
        assert rows == layers == 1, "only one-dimensional blocks are modelled"
        launch, sizes = self._kernels[function - 1]
        pointers = (ctypes.c_void_p * len(sizes)).from_address(addresses)
        values = [
            ctypes.create_string_buffer(ctypes.string_at(pointer, size), max(size, 32))
            for pointer, size in zip(pointers, sizes, strict=True)
        ]

        def run():
            table = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            blocks = (ctypes.c_uint * 3)(*grid)
            if not launch(table, blocks, threads, shared_bytes, self._runtime.order):
                raise RuntimeError("the threads of a block did not meet at the same barrier")

        self._runtime.launches.append((self._runtime.getDevice(), tuple(grid)))
        self._runtime.enqueue(stream, run)
