"""The PRC-MT paper: its search beside the other tools, with and without interrupt coalescence."""

from benchmarks.papers.prc_mt import figures, overhead, tables
from benchmarks.papers.results import Paper, Result

_SETUP = """
The paper's Emulab paths are simulated with its capacities, loads and delays, five times each. The cross traffic is a
recording of 100 TCP flows from ns-2. They share a link, as in the paper, so their packets come almost evenly. The paper
says where its four sources enter the path but not where they leave. Here S1 crosses link 1, S2 links 1 and 2, S4 links
2 and 3, and S3 links 3 and 4, because the paper's loads then come from round rates. The receiver's card is a timer that
the first waiting packet starts. The hosts add no other noise.

Times are simulated seconds from the first probe to the last. Each train waits for the last one's round trip, and
the programs' other messages are not simulated. `prc-mt`, `pathload` and `imr-pathload` take about half of the paper's
times. `prc-mt` scales the paper's least train of 60 probes to 450 of 200 bytes, as the text says, and so sends more
packets than Table VII counts.

`pathload` follows the rules of version 1.3. Behind the card, too few probes of its first train arrive together for it
to blame the card, in case I only just, so it discards its streams as if for context switches. `imr-pathload` smooths
the delays to a quarter as many and then takes Pathload's medians. This paper does not give that depth. It was chosen
among a few by the errors on these paths with seed 0, and checked on Poisson traffic and on traces from ns-2.

`igi` and `ptr` send one train at each gap, and are told the tight link's capacity. `pathchirp`, `pathrate` and
`capprobe` send on schedules that are set to the paper's times and counts, so those are no findings. `pathchirp` keeps
its first range of 10 to 200 Mb/s, and with the jumbo option reads six packets as one. `pathrate` lengthens its pairs
while the card stamps them together. `capprobe` then has no pair with a gap and gives no value, which counts as a loss.
"""

PAPER = Paper(
    "PRC-MT",
    "Kang and Loguinov, Characterizing Tight-Link Bandwidth of Multi-Hop Paths Using Probing Response Curves",
    _SETUP.strip(),
    [
        Result(
            "Figure 2",
            "The response curve lies above the fluid one, and nears it as the trains grow. With 240 probes the rates "
            "in and out are within 1.5% up to the available bandwidth.",
            figures.figure_2,
        ),
        Result(
            "Figure 3",
            "With trains of 10 probes PRC-MT errs by 28% in the available bandwidth and 80% in the capacity. That "
            "falls to 2% with 60 probes, and to 3% with 120.",
            figures.figure_3,
            differs="Long trains do as well as in the paper, but short ones err far less than there, because the "
            "recorded flows are almost even. Beside Poisson traffic the short trains fail too, and the long ones "
            "do worse than the paper's.",
        ),
        Result(
            "Figure 4",
            "At 68 Mb/s, rate in over rate out falls as the trains grow, to just above the fluid curve's 1.08.",
            figures.figure_4,
        ),
        Result(
            "Table II",
            "On six paths PRC-MT has the available bandwidth and the tight link's capacity within 10%, in under 140 s.",
            tables.table_ii,
            differs="The capacity is about 24% off in case VI, where the fastest fleet also congests the first link. "
            "In case V it scatters by 10% or so, because the slowest and fastest overloading fleets are too close "
            "for trains of 500 probes. All else holds.",
        ),
        Result(
            "Table III",
            "Without coalescence PRC-MT is the most accurate. Pathload and pathChirp follow, within 20%, and IGI and "
            "PTR err most, by up to 99% and 59%.",
            tables.table_iii,
            differs="PTR is as accurate as pathChirp, because the recorded flows are almost even. Beside Poisson "
            "traffic it errs by 20–25% on average, near the paper's mean. "
            "The other tools rank as in the paper.",
        ),
        Result(
            "Table IV",
            "PRC-MT has the capacity within 5% in cases II and IV, where Pathrate errs by 22–28% and CapProbe by "
            "47–63%.",
            tables.table_iv,
            differs="In case IV both err by about 25%, but in case II they are exact, since the narrow link is the "
            "last and the simulated times have no noise. If the links send on a 100 µs timer, PRC-MT beats both there "
            "too.",
        ),
        Result(
            "Table V",
            "At 500 µs of coalescence Pathload gives no estimate on any path, and IMR-Pathload stays within about 7%.",
            tables.table_v_pathloads,
        ),
        Result(
            "Table V, other tools",
            "At 500 µs PRC-MT stays within 6%. pathChirp is a little worse, and IGI and PTR are far worse.",
            tables.table_v_others,
            differs="PRC-MT errs by 7–11% on the two paths with the least to spare, where the card's delay hides a "
            "slight overload; longer trains mend that. PTR errs far less than in the paper, as in Table III, and "
            "pathChirp is over 35% off in case VI. IGI's errors are close to the paper's in the other five.",
        ),
        Result(
            "Table VI",
            "At 500 µs PRC-MT has the capacity within 10%, and beats Pathrate (18% off) and CapProbe (58–82%).",
            tables.table_vi,
        ),
        Result(
            "Table VII",
            "At 100 µs Pathload still ends normally, and it and IMR-Pathload send under half of pathChirp's 7.5 MB. "
            "PRC-MT sends far less than Pathrate's 38 MB, and IGI and CapProbe send the fewest packets.",
            overhead.table_vii,
            differs="The amounts rank as in the paper, but Pathload mostly gives up at 100 µs already, as that timer "
            "spans its probes' spacing of 80 µs. At 75 µs it ends normally.",
        ),
    ],
)
