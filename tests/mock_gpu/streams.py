"""A stream is a queue of work that waits for the host to ask, and an event is a place in one."""

import collections
import types

from tests.mock_gpu.calls import replaces, require
from tests.mock_gpu.devices import current, handle_of, handles

_NON_BLOCKING, _NOT_READY = 1, 600


class Stream:
    def __init__(self):
        self.device, self.work, self.done = current(), collections.deque(), 0

    @property
    def end(self):
        return self.done + len(self.work)

    def run(self, until=None):
        until = self.end if until is None else until
        while self.done < until:
            self.done += 1
            self.work.popleft()()


def stream(handle):
    """The three lowest handles are the current device's default stream."""
    return handles[handle] if handle > 2 else handles.setdefault(("default", current()), Stream())


@replaces("streamCreateWithFlags", "streamCreateWithPriority")
def _create_stream(flags, priority=0):
    require(flags == _NON_BLOCKING, "the mock does not model the implicit order of other streams")
    return handle_of(Stream())


@replaces("streamSynchronize")
def _finish_stream(handle):
    stream(handle).run()


@replaces("deviceSynchronize")
def finish_all():
    for thing in list(handles.values()):
        if isinstance(thing, Stream):
            thing.run()


@replaces("eventCreateWithFlags")
def _create_event(flags):
    return handle_of(types.SimpleNamespace(stream=stream(0), place=0))


@replaces("eventDestroy")
def _destroy_event(event):
    del handles[event]


@replaces("eventRecord")
def _record(event, handle):
    event, target = handles[event], stream(handle)
    require(event.device == target.device, "an event is recorded on another device's stream")
    event.stream, event.place = target, target.end


@replaces("eventQuery")
def _query(event):
    return 0 if handles[event].stream.done >= handles[event].place else _NOT_READY


@replaces("eventSynchronize")
def _finish_event(event):
    handles[event].stream.run(handles[event].place)


@replaces("streamWaitEvent")
def _wait(handle, event, flags=0):
    source, place = handles[event].stream, handles[event].place
    stream(handle).work.append(lambda: source.run(place))
