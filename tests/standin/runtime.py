"""The parts of the CUDA runtime and driver that we use, under CuPy's names for them.

Queued work runs as late as CUDA allows: only when the host waits for it. A missing
synchronisation therefore gives a wrong result every time.
"""
# ruff: noqa: N802

import ctypes
import itertools
import threading
import time
from collections import Counter, defaultdict, deque

from cupy_backends.cuda.api import driver
from cupy_backends.cuda.api import runtime as cuda

from standin import ptx
from standin.build import kernel_library

_INVALID_VALUE, _OUT_OF_MEMORY, _UNAVAILABLE, _NOT_READY = 1, 2, 46, 600
_MAJOR, _MINOR, _MOST_SHARED_BYTES = 75, 76, 97  # attributes of a device
_MOST_DYNAMIC_BYTES = 8  # and of a kernel
_ALIASES = {1: 0}  # cudaStreamLegacy is the default stream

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
        address = _libc.malloc(ctypes.c_size_t(size + 3 & ~3))  # a kernel may read a whole word
        ctypes.memset(address, 0xFF, min(size, 1 << 26))  # as floats, NaN
        self.blocks[address] = size
        return address

    def free(self, address):
        del self.blocks[address]
        _libc.free(ctypes.c_void_p(address))

    def holds(self, address, size=1):
        blocks = self.blocks.copy()  # the garbage collector may free one at any step of the loop
        return any(0 <= address - start <= length - size for start, length in blocks.items())


class Runtime:
    def __init__(self):
        self.device, self.pinned = Heap(), Heap()
        self.reset()
        self._running = threading.RLock()
        self._handles = itertools.count(100)
        self._queues = defaultdict(deque)
        self._events = {}  # the stream and the marker of the last recording
        self._times = {}  # at which those markers were reached

    def reset(self):
        """Put back what tests set and read."""
        self.device.capacity = self.pinned.capacity = 1 << 30
        self.uuids = [b"first card......", b"second card....."]
        self.busy = set()  # devices that another process has to itself
        self.opened, self._current = set(), 0  # setting a device or working on it opens it
        self.shared_bytes = 99 << 10
        self.order = 0  # of threads and blocks: 0 forward, 1 reverse, more for a shuffle
        self.launches = []  # the device, the grid and the kernel of each
        self.counts = Counter()  # under the names of run.json
        self.most_streams_busy = 0
        self.recording = None  # a list, to get the bytes of every download
        self.playback = None  # an iterator over such a list: it gives the downloads; no kernel runs
        self.reported_free = None  # to claim more memory than there is, as on a shared card

    def enqueue(self, stream, work):
        """Our streams are all non-blocking, so the default stream orders nothing for them."""
        self._ensure_context()
        self._queues[stream].append(work)
        busy = sum(map(bool, self._queues.copy().values()))  # a collection may end a stream
        self.most_streams_busy = max(self.most_streams_busy, busy)

    def drop_queued_work(self):
        """As after a fault on a real device, nothing that was queued runs."""
        for queue in self._queues.copy().values():
            queue.clear()

    def getDeviceCount(self):
        return len(self.uuids)

    def getDevice(self):
        return self._current

    def setDevice(self, device):
        if device in self.busy:
            raise cuda.CUDARuntimeError(_UNAVAILABLE)
        self._current = device
        self.opened.add(device)

    def _ensure_context(self):
        self.setDevice(self._current)

    def driverGetVersion(self):
        return 12090

    def getDeviceProperties(self, device):
        sizes = {"major": 8, "minor": 6, "totalGlobalMem": self.device.capacity}
        return {"name": b"stand-in", "uuid": self.uuids[device], **sizes}

    def deviceGetAttribute(self, attribute, device):
        return {_MAJOR: 8, _MINOR: 6, _MOST_SHARED_BYTES: self.shared_bytes}.get(attribute, 0)

    def deviceSynchronize(self):
        self.counts["waits"] += 1
        self._run(*self._queues.copy())

    def _run(self, *streams, until=lambda: False):
        with self._running:
            for stream in streams:
                while (queue := self._queues.get(stream)) and not until():
                    queue.popleft()()

    def memGetInfo(self):
        self._ensure_context()
        return self.reported_free or self.device.capacity - self.device.used, self.device.capacity

    def malloc(self, size):
        self._ensure_context()
        return self.device.allocate(size)

    def hostAlloc(self, size, flags):
        return self.pinned.allocate(size)

    def _release(self):
        """Freeing memory waits for the device, if it has work."""
        if any(self._queues.values()):
            self.deviceSynchronize()

    def free(self, address):
        self._release()
        self.device.free(address)

    def freeHost(self, address):
        self._release()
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
        if not all(on_device):
            self.counts["bytes_to_device" if on_device[0] else "bytes_from_device"] += size
        host = source if on_device[0] else target
        if self.playback is not None:
            if not on_device[0]:
                ctypes.memmove(target, next(self.playback), size)
            elif not on_device[1]:
                ctypes.memmove(target, source, size)  # as the driver stages it
            return
        if all(on_device) or self.pinned.holds(host, size):
            self.enqueue(stream, lambda: ctypes.memmove(target, source, size))
            if self.recording is not None and not on_device[0]:
                self._record(stream, source, size)
        elif on_device[0]:  # pageable memory is staged at once, but may arrive late
            staged = ctypes.string_at(source, size)
            self.enqueue(stream, lambda: ctypes.memmove(target, staged, size))
        else:
            self.streamSynchronize(stream)
            ctypes.memmove(target, source, size)

    def _record(self, stream, source, size):
        self.recording.append(copy := ctypes.create_string_buffer(size))
        self.enqueue(stream, lambda: ctypes.memmove(copy, source, size))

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
        self.counts["waits"] += 1
        self._run(stream)

    def streamDestroy(self, stream):
        self._run(stream)
        self._queues.pop(stream, None)

    def eventCreateWithFlags(self, flags):
        return next(self._handles)

    def eventDestroy(self, event):
        self._events.pop(event, None)
        self._times.pop(event, None)

    def eventRecord(self, event, stream):
        def marker():
            self._times[event] = time.perf_counter()

        stream = _ALIASES.get(stream, stream)
        self._events[event] = stream, marker
        self.enqueue(stream, marker)

    def eventElapsedTime(self, start, end):
        return 1000 * (self._times[end] - self._times[start])

    def streamWaitEvent(self, stream, event, flags=0):
        other, marker = self._events[event]

        def reached():
            return marker not in self._queues.get(other, ())

        # In the reverse order the other stream runs as early as it may, not as late.
        self.enqueue(_ALIASES.get(stream, stream), lambda: self._run(other, until=reached))
        if self.order == 1:
            self._run(other, until=reached)

    def eventQuery(self, event):
        stream, marker = self._events.get(event, (0, None))
        return _NOT_READY if marker in self._queues.get(stream, ()) else 0

    def eventSynchronize(self, event):
        self.counts["waits"] += 1
        self._run(self._events.get(event, [0])[0], until=lambda: not self.eventQuery(event))


class Driver:
    def __init__(self, runtime):
        self._runtime = runtime
        self._compiled = {}  # the source and the PTX of each binary
        self._modules, self._kernels = [], []
        self._allowed = {}  # the dynamic shared memory that a kernel has asked for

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
        return int(self._runtime.getDevice() in self._runtime.opened)

    def moduleLoadData(self, binary):
        source, text = self._compiled[binary]
        assert "cupy/" not in source, "only our own raw kernels run on the stand-in"
        sizes = ptx.entries(text)
        self._modules.append((ctypes.CDLL(kernel_library(source, sizes)), sizes))
        return len(self._modules)

    def moduleGetFunction(self, module, name):
        library, sizes = self._modules[module - 1]
        launch = library[f"standin_{name}"]
        launch.restype = ctypes.c_bool
        self._kernels.append((launch, name, sizes[name]))
        return len(self._kernels)

    def moduleUnload(self, module):
        pass

    def funcSetAttribute(self, function, attribute, value):
        if attribute != _MOST_DYNAMIC_BYTES or value > self._runtime.shared_bytes:
            raise driver.CUDADriverError(_INVALID_VALUE)
        self._allowed[function] = value

    def launchKernel(self, function, *arguments):
        if self._runtime.playback is not None:
            return
        *grid, threads, rows, layers, shared_bytes, stream, addresses, _ = arguments
        assert rows == layers == 1, "only one-dimensional blocks are modelled"
        launch, name, sizes = self._kernels[function - 1]
        if shared_bytes > self._allowed.get(function, 48 << 10):
            raise driver.CUDADriverError(_INVALID_VALUE)
        pointers = (ctypes.c_void_p * len(sizes)).from_address(addresses)
        values = [
            ctypes.create_string_buffer(ctypes.string_at(pointer, size), size)
            for pointer, size in zip(pointers, sizes, strict=True)
        ]

        def run():
            table = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
            blocks = (ctypes.c_uint * 3)(*grid)
            if not launch(table, blocks, threads, shared_bytes, self._runtime.order):
                self._runtime.drop_queued_work()
                raise RuntimeError("the threads of a block did not meet at the same barrier")

        self._runtime.launches.append((self._runtime.getDevice(), tuple(grid), name))
        self._runtime.counts["launches"] += 1
        self._runtime.enqueue(stream, run)
