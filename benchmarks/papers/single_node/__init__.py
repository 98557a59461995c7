"""The single-node paper, run in ns-2 itself beside live cross traffic."""

from benchmarks.papers.results import Paper, Result
from benchmarks.papers.single_node import capacity, convergence, histograms, methods, several_links

_SETUP = """\
Everything runs in ns-2, on the paper's links and with its five CBR or FTP flows. The searches steer ns-2 train by \
train, so the flows react to them. The paper does not say how it holds FTP flows to a load. Here their windows do \
it, and the queues are too deep to fill, except in figure 3 and in the runs where the flows fill the link. The truth \
is what the flows leave spare before the probes begin.

The pairs are those of bwtrace's patterns, with exponential pauses beyond a least one. Where a run has a set probing \
rate, there is no least pause. `two-spacing` gets 5,000 pairs at 1.05 and 4 times the capacity, and `spruce` gets \
1,000. `spruce` and `igi` are told the capacity, and so is the headline beside them. The paper prints single runs, \
so an error counts as the paper's if its mean is within a factor of 1.5.

Figures 3 to 5 do not give the pairs' spacing. It is 8 ms here, or 6 ms where equation 8 needs that for the paper's \
mean. In figure 6 the trains are sparse enough for none to be lost.\
"""

PAPER = Paper(
    "Single node",
    "Kang, Liu, Dai and Loguinov, Packet-Pair Bandwidth Estimation: Stochastic Analysis of a Single Congested Node "
    "(2004)",
    _SETUP,
    [
        Result(
            "Figure 3",
            "Beside CBR flows no pair keeps the link's gap of 8 ms, and the mean gap is 11.7 or 14.5 ms.",
            histograms.beside_cbr,
            differs="The means agree, but at the lighter load about one pair in seven keeps 8 ms. Flows that start at "
            "random leave holes wider than a pair; when they take turns evenly, hardly a pair does.",
        ),
        Result(
            "Figure 4",
            "Beside TCP the mean gap is 12.2 or 13.3 ms, and the tallest peak lies far above 8 ms, at 14.5 ms for the "
            "lighter load.",
            histograms.beside_tcp,
            differs="The means agree, but the tallest peak is at 8 ms, because pairs sent at random often fall "
            "between the flows' packets. Periodic pairs beside a standing queue lock onto the flows, and then the "
            "peak is at 14.5 ms.",
        ),
        Result(
            "Figure 5",
            "The mean gap settles at 11.9 ms, and so gives 1,010 kb/s for a link of 1,500.",
            histograms.mean_gap,
        ),
        Result(
            "Figure 6",
            "Trains of 5 and 10 probes have the pairs' mean gap, with ever less spread.",
            histograms.longer_trains,
        ),
        Result(
            "Table I, two-spacing",
            "On links of 1.5 to 15 Mb/s that are about 85% busy, the paper's estimator is 8% to 10% off.",
            methods.own_column,
        ),
        Result(
            "Table I, Pathload",
            "Pathload is 39% to 47% off on those links.",
            methods.pathload_column,
            differs="It is about as far off at 1.5 and 5 Mb/s, but about half as far or less on the faster links. It "
            "reads high because the flows give way to a stream, and a faster link's streams are briefer. Beside CBR "
            "flows it is about 5% off.",
        ),
        Result(
            "Table I, Spruce",
            "Spruce is 23% to 28% off on those links.",
            methods.spruce_column,
            differs="It is 5–10% off with 1,000 pairs. On one link it has no bias, by the paper's own equation 34, so "
            "its error is noise: 3% with 5,000 pairs, and about 20% with the 100 that the original program sends.",
        ),
        Result(
            "Table I, IGI",
            "IGI is 83% to 90% off on those links.",
            methods.igi_column,
            differs="It is the worst method here too, but reads about 200% to 300% high. Equation 31 counts only the "
            "gaps that grew, and so misses about half of the load; `ptr` is within 10% on the same trains. Why the "
            "paper's error is smaller is not known.",
        ),
        Result(
            "Figure 7",
            "The estimator converges to within 3% of the capacity and 10% of the available bandwidth.",
            convergence.two_spacing,
        ),
        Result(
            "Figure 8",
            "Spruce is still 27% off after 1,000 pairs, and IGI is much worse.",
            convergence.spruce_and_igi,
            differs="IGI is much worse, but Spruce's error is noise, which falls to 5–10% by 1,000 pairs. It is near "
            "27% only within the first hundred.",
        ),
        Result(
            "Figure 9a",
            "On a link that is 85% busy, CapProbe can settle on a capacity that is 60% off.",
            capacity.capprobe,
            differs="With pairs sent back to back it is exact. It errs by as much only if the flows fill the link, so "
            "that hardly a pair finds it idle, and most often if the pairs are also sent 8 ms apart.",
        ),
        Result(
            "Figure 9b",
            "Spruce and IGI get worse if they are given too high a capacity. With a third too much, Spruce is over "
            "200% off.",
            capacity.wrong_capacity,
        ),
        Result(
            "Figure 10",
            "The mean gap out meets the gap in from 40 ms on beside CBR, and from 100 ms on beside TCP.",
            several_links.wide_pairs,
        ),
        Result(
            "Figure 12",
            "The estimate of a probe's time on the link converges to the true 8 ms with one busy link, and not with "
            "two.",
            several_links.transmission_delay,
        ),
        Result(
            "Figure 13",
            "With two busy links the capacity reads far too low, and lower as their load goes from 0.5 to 1.2 Mb/s.",
            several_links.load_on_two_links,
        ),
    ],
)
