"""The process that the plug-in starts. Its arguments: SIGNATURE CACHE ORDER,RATE,RING MEMORY"""

import gc
import logging
import os
import sys
import traceback

from gtvv.core.numerics.shipped import use_shipped_kernels
from gtvv.realtime.plugin import layout
from gtvv.realtime.plugin.line import Line

from .. import logs, streams, threads

log = logging.getLogger("gtvv")

_FIRST_STRAY_FD = 4
_LAST_STRAY_FD = 4096
_GIL_TURN_S = 0.0005


def _work(line: Line, stream: str, memory_name: str) -> None:
    from gtvv.core.input.stream import StreamInfo
    from gtvv.core.pipeline.stream import Pipeline
    from gtvv.core.settings import AnalysisSettings
    from gtvv.realtime.plugin.host import HostSource, SharedMemory
    from gtvv.realtime.plugin.outlets import Switch, open_monitor, open_osc
    from gtvv.realtime.plugin.settings import Settings
    from gtvv.realtime.service import Service
    from gtvv.realtime.sinks.base import Outputs

    from ..compiling import compile_kernels

    order, rate_hz, ring_samples = map(int, stream.split(","))
    osc = Switch(open_osc)
    monitor = Switch(open_monitor)

    def apply_settings(settings: Settings) -> bool:
        osc.turn_to(settings.osc_port)
        monitor.turn_to(settings.web_port)
        return bool(monitor.trouble)

    def make_pipeline(_: StreamInfo) -> Pipeline:
        settings = AnalysisSettings.checked(
            order=order,
            max_sources=layout.stem_count(order),
            seat=source.settings.seats,
            dereverb=source.settings.dereverb,
        )
        return Pipeline(settings, rate_hz, stems=True)

    info = StreamInfo("the plug-in", rate_hz, (order + 1) ** 2)
    source = HostSource(line, SharedMemory(memory_name, order, ring_samples), info, apply_settings)
    outputs = Outputs([source.stems, osc, monitor])
    compile_kernels("default", stems=True, reference=False, changes=False, arrays=False)
    gc.freeze()
    sys.setswitchinterval(_GIL_TURN_S)
    line.say_ready()
    while not line.has_ended.is_set():
        Service(source, make_pipeline, outputs).run(line.has_ended)
        gc.collect()  # This frees the last analysis's memory.
    outputs.close()


def main(signature: str, cache: str, stream: str, memory_name: str) -> None:
    """Work until the shell hangs up."""
    if os.name == "posix":  # The host's sound card must not stay open here.
        os.closerange(_FIRST_STRAY_FD, _LAST_STRAY_FD)
    streams.stand_in_for_closed()
    line = Line()
    logs.set_up()
    if signature != layout.signature():
        log.error("the plug-in was built for another version: run `gtvv plugin install` again")
        return
    logs.never_block()
    os.environ["NUMBA_CACHE_DIR"] = cache
    threads.hold_pools_to_one_thread()
    use_shipped_kernels()
    _work(line, stream, memory_name)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(0)
