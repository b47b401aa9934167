"""A process that does heavy work for this one, with an interpreter lock, a collector and memory of its own.

It starts when it is first needed. It ends when this process does, when it has long been idle, or when a call
has left it large. One that has died is replaced at the next call.
"""

import os
import queue
import resource
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, Pipe
from typing import Any, Final, NamedTuple
from weakref import WeakSet

import structlog

from sfera.gateway.state.storage import StoreDown
from sfera.protocol.faults import InvalidInput
from sfera.protocol.listing import LISTED_FAULTS, listed

log = structlog.get_logger()

# So many calls are worked on at once, each on a line and a thread of its own.
_LINES: Final = 8
USUAL_BYTES: Final = 300_000_000
_ENDING: Final = 1.0
_NICENESS: Final = 2
_workers: "WeakSet[Worker]" = WeakSet()
_line: ContextVar[Connection] = ContextVar("line")


class _Outcome(NamedTuple):
    value: Any = None
    # The class and the arguments of an exception.
    error: tuple[type[Exception], tuple[Any, ...]] | None = None
    # Of the worker, after a call.
    size: int = 0

    def taken(self) -> Any:
        if self.error is not None:
            raise self.error[0](*self.error[1])
        return self.value


def _outcome(function: Callable[..., Any], *arguments: Any) -> _Outcome:
    try:
        return _Outcome(function(*arguments))
    except InvalidInput as error:
        return _Outcome(error=(type(error), (listed(error.faults, LISTED_FAULTS - 1),)))
    except Exception as error:
        if type(error).__module__.startswith("sfera."):
            return _Outcome(error=(type(error), error.args))
        return _Outcome(error=(RuntimeError, (traceback.format_exc(),)))


class _Process:
    def __init__(self, make_state: Callable[[], object]) -> None:
        self.lines, theirs = zip(*(Pipe() for _ in range(_LINES)), strict=True)
        numbers = [each.fileno() for each in theirs]
        # In a session of its own, so that Ctrl-C reaches only the gateway, which then finishes its calls.
        self.popen = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({numbers})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=numbers,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
        )
        for each in theirs:
            each.close()
        self.free: queue.LifoQueue[Connection] = queue.LifoQueue()
        for each in self.lines:
            self.free.put(each)
        self.calls, self.is_spent = 0, False
        with suppress(OSError):
            self.lines[0].send(make_state)

    def end(self) -> None:
        assert self.popen.stdin is not None
        self.popen.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(_ENDING)
        self.popen.kill()
        self.popen.wait()
        for each in self.lines if not self.calls else ():
            each.close()


class Worker:
    def __init__(self, make_state: Callable[[], object], host: object, linger: float) -> None:
        """`make_state` runs once in the process. `host` is what its `ask` reaches."""
        self._make_state, self._host, self._linger = make_state, host, linger
        self.most_bytes = USUAL_BYTES
        self._lock = threading.Lock()
        self._process: _Process | None = None
        self._timer: threading.Timer | None = None
        self._is_closed = False
        _workers.add(self)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Gives `function(state, *arguments)`. Raises what that raises, or StoreDown if the process dies."""
        process = self._enter()
        line = process.free.get()
        try:
            line.send((function, arguments))
            while not isinstance(message := line.recv(), _Outcome):
                line.send(_outcome(message[0], self._host, *message[1]))
            process.is_spent |= message.size > self.most_bytes
        except (EOFError, OSError):
            process.is_spent = True
            if self._is_closed:
                raise StoreDown("the gateway is stopping") from None
            process.popen.kill()
            log.error("a worker process has died, and will be replaced", status=process.popen.wait())
            raise StoreDown("the process that worked on it has died, perhaps for lack of memory") from None
        except BaseException:
            # The line is in the middle of a call.
            process.popen.kill()
            raise
        finally:
            process.free.put(line)
            self._leave(process)
        return message.taken()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._end()

    def _enter(self) -> _Process:
        with self._lock:
            if self._is_closed:
                raise StoreDown("the gateway is stopping")
            if self._timer is not None:
                self._timer.cancel()
            if self._process is None or self._process.popen.poll() is not None:
                self._end()
                try:
                    self._process = _Process(self._make_state)
                except OSError as error:
                    raise StoreDown(f"no process can be started for it: {error.strerror}") from None
            self._process.calls += 1
            return self._process

    def _leave(self, process: _Process) -> None:
        with self._lock:
            process.calls -= 1
            if process.calls:
                return
            if process is not self._process:
                process.end()
            elif process.is_spent:
                self._end()
            else:
                self._timer = threading.Timer(self._linger, self._end_if_idle)
                self._timer.daemon = True
                self._timer.start()

    def _end_if_idle(self) -> None:
        with self._lock:
            if self._process is not None and not self._process.calls:
                self._end()

    def _end(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._process is not None:
            self._process.end()
        self._process = None


def ask(function: Callable[..., Any], *arguments: Any) -> Any:
    """Within a call, gives `function(host, *arguments)` from the process that has made the call."""
    line = _line.get()
    line.send((function, arguments))
    return line.recv().taken()


def serve(numbers: list[int]) -> None:
    """The process itself. Its input closes when the one that has started it ends, in whichever way."""
    os.nice(_NICENESS)
    structlog.configure(processors=[structlog.processors.format_exc_info, _pass_on])
    lines = [Connection(number) for number in numbers]
    with suppress(EOFError, OSError):
        state = lines[0].recv()()
        for line in lines:
            threading.Thread(target=_take_calls, args=(line, state), daemon=True).start()
        sys.stdin.buffer.read()
    # Its own workers would end anyway, but as process 1 of a container the gateway would not reap them.
    for worker in list(_workers):
        worker.close()
    os._exit(0)


def _take_calls(line: Connection, state: object) -> None:
    _line.set(line)
    try:
        while True:
            _take_call(line, state)
    except (EOFError, OSError):
        pass
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _take_call(line: Connection, state: object) -> None:
    function, arguments = line.recv()
    outcome = _outcome(function, state, *arguments)
    line.send(outcome._replace(size=_size()))


def _size() -> int:
    """The resident set. Where there is no /proc, its peak."""
    with suppress(OSError), open("/proc/self/status", encoding="utf-8") as status:  # noqa: PTH123
        return next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmRSS"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _pass_on(_logger: object, level: str, event: MutableMapping[str, Any]) -> Any:
    if _line.get(None) is not None:
        ask(_log, level, dict(event))
    raise structlog.DropEvent


def _log(_host: object, level: str, event: dict[str, Any]) -> None:
    getattr(log, "error" if level == "exception" else level)(**event)
