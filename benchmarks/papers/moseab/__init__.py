"""The results of the MoSeab paper."""

from benchmarks.papers.moseab import adsl, following, queues
from benchmarks.papers.results import Paper, Result

PAPER = Paper(
    "MoSeab",
    "Zhang, Luo and Li, Estimating Available Bandwidth Using Multiple Overloading Streams",
    "Figures 2 and 6 to 9 are of a real ADSL line of 560 kb/s, with an even load of 0 to 300 kb/s in packets of 300 "
    "bytes. Here that line is simulated, so it has no jitter of its own. Each tool measures each load ten times. "
    "Spruce is given the capacity and sends 100 pairs at 5% of it, pathChirp sends 11 chirps, and IGI one train a "
    "step. As in the paper, MoSeab's first search for a rough rate is left out of its time and load.\n\n"
    "The paper gives the shape of its changing load but not its levels, nor the links' capacity. Here the links have "
    "10 Mb/s and even traffic in packets of 500 bytes, with the paper's two disturbances. BART and bwtrace's search "
    "follow the same loads. A round's truth is that of the time in which it probed, so its lag is negative if its "
    "answer leans on its last trains. BART's fastest trains overload both links of figure 12, which bends its line.",
    (
        Result(
            "Figure 2",
            "At each load, the delay that a probe gains is a straight line in 1 / rate.",
            adsl.lines,
        ),
        Result(
            "Figure 3",
            "Delay climbs until the queue is full, at a height that the queue's size sets, and then probes are lost.",
            queues.overflow,
        ),
        Result("Figure 4", "A real line's delays do the same.", lacks="an ADSL line."),
        Result(
            "Figure 6",
            "MoSeab's answers have Spruce's mean, and half its scatter (6.6 against 13.1 kb/s).",
            adsl.scatter,
        ),
        Result(
            "Figure 7",
            "MoSeab follows changes of load best: to 3.4%, against 12% for pathChirp, 16% for Spruce and 62% for IGI.",
            adsl.differences,
        ),
        Result("Figure 8", "Spruce takes longest and pathChirp least, and MoSeab is quicker than IGI.", adsl.times),
        Result(
            "Figure 9",
            "MoSeab loads the path less than IGI and pathChirp do.",
            adsl.loads,
            differs="It sends less than IGI, but a little more than pathChirp's 11 chirps, whose number the paper does "
            "not give. As a rate, pathChirp's load is the highest.",
        ),
        Result(
            "Figure 10",
            "Measuring every 10 s, MoSeab follows steps, ramps and a sine accurately (taken as within 5%).",
            following.one_link,
        ),
        Result(
            "Figure 11",
            "Trains of 100 overflow a queue of 7 kB. Trains that are shortened to fit it do not.",
            queues.buffer_control,
        ),
        Result("Figure 12", "It is as accurate while two links are equally tight.", following.two_links),
    ),
)
