"""The simulator's speed beside ns-2's, on four links with Poisson-like cross traffic."""

import subprocess
import tempfile
import time

from benchmarks.report import print_markdown, simulate

_LINKS, _NS2_SECONDS = 4, 60
_NS2 = f"""
set ns [new Simulator]
for {{set k 0}} {{$k <= {_LINKS}}} {{incr k}} {{set n($k) [$ns node]}}
for {{set k 0}} {{$k < {_LINKS}}} {{incr k}} {{
  $ns simplex-link $n($k) $n([expr $k + 1]) 100Mb 1ms DropTail
  set source [new Application/Traffic/Exponential]
  $source set packetSize_ 1000; $source set burst_time_ 0; $source set idle_time_ 160us; $source set rate_ 1e12
  $source attach-agent [$ns create-connection UDP $n($k) Null $n([expr $k + 1]) $k]
  $ns at 0 "$source start"
}}
$ns at {_NS2_SECONDS} "exit 0"
$ns run
"""


def main() -> None:
    links = [{"capacity": "100M", "cross": {"rate": "50M", "sizes": 1000}}] * _LINKS
    simulate(link=links, probes={"repeats": 1})  # loads the compiled code
    start = time.perf_counter()
    hops = simulate(link=links, probes={"repeats": 200}).network.packet_hops
    ours = hops / (time.perf_counter() - start)
    with tempfile.NamedTemporaryFile("w", suffix=".tcl") as script:
        print(_NS2, file=script, flush=True)
        start = time.perf_counter()
        subprocess.run(["ns", script.name], check=True)
    theirs = _LINKS * _NS2_SECONDS / 160e-6 / (time.perf_counter() - start)
    row = [f"{ours / 1e6:.1f}", f"{theirs / 1e6:.2f}", f"{ours / theirs:.1f}"]
    print_markdown("Million packet-hops a second", ["bwtrace", "ns-2", "Ratio"], [row])


if __name__ == "__main__":
    main()
