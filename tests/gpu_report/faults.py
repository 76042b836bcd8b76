"""Rigs that fail in the report's worker. It imports this module, which is therefore light."""

import os
import time

from bench.gpu import worker
from bench.gpu.jobs import Contest, Job, Section, Trial
from bench.gpu.rig import Rig
from gpusketch.backends.numpy import HOST


def _fail(*_):
    raise RuntimeError("illegal address")


def _spoil(rig):
    rig.synchronize = _fail
    _fail()


_JOBS = {
    "works": lambda rig: Trial(os.getpid, str, 8),
    "raises": _fail,
    "spoils the device": _spoil,
    "dies": lambda rig: os._exit(7),
    "hangs": lambda rig: time.sleep(600),
}
PLACES = {name: place for place, name in enumerate(_JOBS)}


def with_faulty_jobs(with_rapids):
    jobs = [Job(name, prepare) for name, prepare in _JOBS.items()]
    worker.catalogue = lambda keys: [Section("", "", [Contest("", keys, jobs)])]
    return Rig(HOST)


def dying_with_rapids(with_rapids):
    return os._exit(9) if with_rapids else Rig(HOST)


def broken(with_rapids):
    _fail()
