"""The nodes among streamz's own."""

import asyncio
import subprocess
import sys

import numpy as np
import pytest
from streamz import Stream

import stream_ar as sar
from stream_ar.messages import join

Y = np.where(np.arange(3000) % 4 == 3, np.nan, sar.ARModel([1.5, -0.7]).simulate(3000))


def test_stream_methods_mix_with_map_and_sink_and_equal_the_pipeline():
    source, out = Stream(), []
    (
        source.map(lambda n: sar.Block(Y[n : n + 100], n) if n < len(Y) else sar.End())
        .reconstruct(lag=5)
        .burg_spectrum(every=500)
        .whiten()
        .monitor()
        .filter(lambda message: isinstance(message, sar.Block))
        .sink(out.append)
    )
    for start in range(0, len(Y) + 1, 100):
        source.emit(start)

    chain = sar.Pipeline([sar.Reconstructor(lag=5), sar.BurgSpectrum(every=500), sar.Whitener()])
    whole = [m for m in chain.push(sar.Block(Y)) + chain.flush() if isinstance(m, sar.Block)]
    assert join(out).stop == len(Y)
    np.testing.assert_allclose(join(out).values, join(whole).values)
    np.testing.assert_allclose(join(out).whitened, join(whole).whitened)


def test_a_slow_sink_holds_back_the_source():
    async def main():
        source, taken, gate = Stream(asynchronous=True), [], asyncio.Event()

        async def slow(block):
            await gate.wait()
            taken.append(block)

        source.reconstruct().sink(slow)
        emitted = asyncio.ensure_future(source.emit(sar.Block([1.0])))
        for _ in range(20):
            await asyncio.sleep(0)
        assert not emitted.done()
        gate.set()
        await emitted
        assert len(taken) == 1

    asyncio.run(main())


def test_the_methods_are_there_without_importing_stream_ar():
    script = "from streamz import Stream; print(Stream().reconstruct(order=3).node.order)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3\n"


def test_an_error_in_a_pipeline_reaches_the_caller_and_the_stream_goes_on():
    chain = sar.Pipeline([sar.Pipeline([sar.Reconstructor()]), sar.Pipeline([])])
    chain.push(sar.Block([1.0, 2.0]))
    with pytest.raises(ValueError, match="start=0"):
        chain.push(sar.Block([3.0]))
    assert [block.start for block in sar.restore(chain.checkpoint()).push(sar.Block([3], 2))] == [2]


@pytest.mark.parametrize("nodes", [[sar.Whitener], ["whiten"], [sar.Whitener()] * 2, 3])
def test_a_pipeline_takes_nodes_only(nodes):
    with pytest.raises(ValueError, match="nodes"):
        sar.Pipeline(nodes)
