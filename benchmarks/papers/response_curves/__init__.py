"""The response-curves paper, run in bwtrace's simulator and on its sample paths."""

from benchmarks.papers.response_curves import one_link, spruce, three_links, topp
from benchmarks.papers.results import Paper, Result

_SETUP = """\
The paper's rates, probe sizes and numbers of pairs are kept, and bwtrace's simulator stands in for ns-2 and Emulab. \
Figures 4 to 7 are sketches in the paper, and are drawn here from the runs of figures 8 and 9. The paper does not \
give the size of its Poisson packets. They have 750 bytes here, because the curve then leaves the fluid one where \
the paper says, and 1500 bytes are shown as well.

On three links the paper replays backbone traces from NLANR. Poisson traffic of 40, 576 and 1500 bytes takes their \
place, so the curves' heights cannot be compared. Two curves count as coinciding if they are within 0.05.

Table III is computed from the traffic's sample paths, also with one Pareto source for each link. Its limit follows \
from equations 14 and 41. A link adds the mean of (s/C − I)⁺ to a pair's gap, where I is its idle time in that gap. \
For gaps of s/C or more, this is at most s/C times the link's utilisation. So the curve is at most 1 + (20 + 40 + \
60) / 96 = 2.25 at the capacity, where the fluid curve is 1.94, and 96 Mb/s times the difference is 29.8 Mb/s.\
"""

PAPER = Paper(
    "Response curves",
    "Liu, Ravindran and Loguinov, Towards a Generalized Stochastic Model of End-to-End Packet-Pair Sampling (2006)",
    _SETUP,
    [
        Result(
            "Figure 4",
            "As a pair's gap grows, its mean residual falls to zero and the mean idle time rises from s/C on. They "
            "cross at s/A.",
            one_link.derived_signals,
        ),
        Result(
            "Figure 5",
            "The mean gap out lies above the fluid model's, and most so at the gap s/A.",
            one_link.gap_response,
        ),
        Result(
            "Figure 6",
            "The rate out lies below the fluid model's, and meets it again from the capacity on.",
            one_link.rate_response,
        ),
        Result(
            "Figure 7",
            "On several links the real curve lies above the fluid one, which leaves the tight link's own at its "
            "second bend.",
            three_links.three_curves,
        ),
        Result(
            "Figure 8",
            "With 7 of 10 Mb/s available, the curve of pairs leaves the fluid one from about 4 to 10 Mb/s.",
            one_link.deviation_range,
        ),
        Result(
            "Figure 9a",
            "Larger probes bring the curve nearer to the fluid one. With 8000 bytes the two almost coincide from 60 "
            "to 100 Mb/s.",
            three_links.by_size,
            differs="The curves come nearer, but from 60 to 80 Mb/s that of 8000 bytes stays 0.06 above the fluid "
            "one. The Poisson traffic that stands in for the paper's traces rounds the bends there, and with smaller "
            "cross packets the curves do coincide.",
        ),
        Result(
            "Figure 9b", "Trains of 2, 9 and 33 probes converge from above to the fluid curve.", three_links.by_length
        ),
        Result(
            "Table II",
            "TOPP reads a capacity of 10 Mb/s as 35.97, and 7 Mb/s available as 3.64.",
            topp.answers,
            differs="The errors have the paper's signs, but `topp` reads about 23 and 4.1 Mb/s. The answer depends on "
            "the segment that is fitted, which the paper does not give: a line from 4 to 7 Mb/s reads about 30 and "
            "3.8.",
        ),
        Result(
            "Table III",
            "On three links, Spruce's elastic bias is 54, 10 and 0 Mb/s with 2, 9 and 33 probes. Its non-elastic bias "
            "is 30.",
            spruce.bias,
            differs="The non-elastic bias is 30 Mb/s, but the elastic one is 16, 6 and 2 beside Poisson traffic. No "
            "traffic gives 54 in the paper's own model, whose equations 14 and 41 limit it to 29.8; bursts of 128 "
            "packets give over 29.",
        ),
    ],
)
