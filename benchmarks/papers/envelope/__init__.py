"""The Envelope paper's tables and figures."""

from functools import partial

from benchmarks.papers.envelope import accuracy, evolution, failures, overhead, rivals
from benchmarks.papers.results import Paper, Result

_SETUP = """\
The five paths of four links are those of the paper's table I, in bwtrace's simulator. Each link has ten even
sources of 500-byte packets with random first packets, or a recording of 50 TCP flows from ns-2. Behind the paper's
auxiliary link those flows cannot change their rate, so a recording stands in for them. Envelope sends 100 trains of 80
probes of 40 bytes for each hop and spacing, at 50 kb/s. The paper leaves its slow rate open; here it is 2% above the
dispersion rate, as in bwtrace's search.

The paper prints one run of each case. An entry here is the mean size of the error with its standard deviation, over 20
runs for Envelope and Spruce, and five for the other methods and for larger probes. "(18 of 20)" means that the other
runs gave no value.

Spruce and IGI are told the narrow link's capacity; with it, the fluid curve gives the paper's errors for Spruce. Spruce
sends 100 pairs, and counts with its error even where its answer is negative. In the tables, Pathload and IGI are
bwtrace's searches. In figures 8 and 9, IGI sends one train of 60 probes of 800 bytes a step. CapProbe and Pathrate
share 10,000 pairs of 1,500 bytes, sent back to back at 100 Mb/s, and 30 trains of 48."""

PAPER = Paper(
    "Envelope",
    "Kang, Liu, Bhati and Loguinov, On Estimating Tight-Link Bandwidth Characteristics over Multi-Hop Paths (2006)",
    _SETUP,
    [
        Result(
            "Table II",
            "Beside ten even sources on each link, Envelope finds the tight link, and its capacity and available "
            "bandwidth within 6%.",
            partial(accuracy.every_hop, "cbr"),
            differs="The available bandwidth is 10–24% off on average, and the tight link is missed in up to two runs "
            "of five. Ten sources leave lumps as heavy as a whole train, so Envelope reads about 10% low however many "
            "trains it sends, and ns-2 gives the same errors. With one source it is 2–7% off, as in the paper.",
        ),
        Result(
            "Figure 4",
            "Beside even sources, the errors of cases I and II settle below 5% within 100 trains.",
            partial(evolution.settling, "cbr", ("I", "II")),
            differs="The capacity mostly does, but the available bandwidth stays 8–14% off in the median, as in Table "
            "II. With one source it reaches about 5%.",
        ),
        Result(
            "Table III",
            "Beside TCP, Envelope finds the tight link, and its capacity and available bandwidth within about 10%. "
            "Other hops are up to 23% off.",
            partial(accuracy.every_hop, "tcp"),
            differs="The available bandwidth is 6–21% off on average, because one cross packet more or less is a "
            "third of a train. With 400-byte probes it is 1–2% off. The last hop, where the paper gives no figure in "
            "three cases, is mostly given one that is far off.",
        ),
        Result(
            "Figure 5",
            "Beside even sources, the errors of cases III to V settle below 5% within 100 trains.",
            partial(evolution.settling, "cbr", ("III", "IV", "V")),
            differs="Only the capacity of case III does, as in Table II. With one source the median errors are 6% or "
            "less.",
        ),
        Result(
            "Figure 6",
            "Beside TCP, the errors of cases I to III settle below 10% within 100 trains.",
            partial(evolution.settling, "tcp", ("I", "II", "III")),
            differs="The capacity does, and the available bandwidth in about half of the runs or more. With 400-byte "
            "probes both are about 1% off, as in Table III.",
        ),
        Result(
            "Table IV",
            "Beside even sources, Envelope (2–6% off) is about as good as Pathload (6–24%), and in every case far "
            "better than Spruce (14–69%) and IGI (39–64%).",
            partial(rivals.available_bandwidth, "cbr"),
            differs="Spruce and IGI are far off, as in the paper, but Envelope is mostly worse than Pathload, for the "
            "reason of Table II. IGI is over 130% off in cases I and III; that it goes on to the turning point "
            "explains only a part of this.",
        ),
        Result(
            "Table V",
            "Beside TCP, Envelope (1–6% off) is about as good as Pathload (3–16%), and in every case far better than "
            "Spruce (8–78%) and IGI (87–109%).",
            partial(rivals.available_bandwidth, "tcp"),
            differs="Spruce and IGI are far off, as in the paper, but Envelope is worse than Pathload, for the reason "
            "of Table III. With 400-byte probes it is the best.",
        ),
        Result(
            "Figure 7",
            "Beside TCP, the errors of cases IV and V settle below 10% within 100 trains.",
            partial(evolution.settling, "tcp", ("IV", "V")),
            differs="The errors end at 5–13% in the median, so about half of the runs do. With 400-byte probes they "
            "are about 2% or less.",
        ),
        Result(
            "Table VI",
            "Beside even sources, Envelope has the narrow link's capacity within 4%, and CapProbe and Pathrate are "
            "38–50% off.",
            partial(rivals.capacity, "cbr"),
            differs="Envelope is up to about 20% off, as in Table II. CapProbe and Pathrate are exact in case I and "
            "at most 36% off elsewhere, if their pairs leave back to back. Sent at the narrow link's rate, they are "
            "29–46% off, near the paper's figures.",
        ),
        Result(
            "Table VII",
            "Beside TCP, Envelope has the narrow link's capacity within 11%, and CapProbe and Pathrate are 21–52% off.",
            partial(rivals.capacity, "tcp"),
            differs="Envelope is as good as in the paper. CapProbe and Pathrate are at most 36% off if their pairs "
            "leave back to back, and beat it in some cases. Sent at the narrow link's rate, they are 26–46% off, near "
            "the paper's figures.",
        ),
        Result(
            "Figure 8",
            "As every link's load goes from 60% to 80%, Spruce's error grows from 30% to 245%, and IGI's from 30% to "
            "80%.",
            failures.spruce_and_igi,
            differs="Spruce agrees at both loads, and IGI at 60%. At 80%, IGI is about 120% off with 800-byte probes, "
            "and 84% with 400-byte ones.",
        ),
        Result(
            "Figure 9",
            "IGI gets worse as it nears the turning point. CapProbe's error grows from none to 64% as the load goes "
            "from 50% to 85%.",
            failures.igi_and_capprobe,
        ),
        Result(
            "Figure 10",
            "From trains of 20 probes to trains of 60, Envelope's error falls from 60% to 6% in the capacity, and from "
            "43% to 8% in the available bandwidth.",
            evolution.by_length,
            differs="The errors fall, but that of the capacity starts at only 14–21%. With 60 probes the available "
            "bandwidth is still about 14% off, for the reason of Table III.",
        ),
        Result(
            "Table VIII",
            "Envelope sends 64,000 probes, or 2.56 MB. Pathload and IGI send fewer probes, and under 1 MB.",
            overhead.measure,
            differs="Envelope and Pathload send about as much as in the paper. bwtrace's IGI sends five to eight "
            "times as much, because it sends three trains a step and goes on to the turning point. With one a step, "
            "and stopped as in the paper, it sends about 1 MB.",
        ),
    ],
)
