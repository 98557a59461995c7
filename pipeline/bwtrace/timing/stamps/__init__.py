"""The payload stamps that bwtrace knows. A new one is a file and a line here."""

from bwtrace.timing.stamps import ditg, iperf2, iperf3, mgen, ns3, nuttcp, ping, stamp
from bwtrace.timing.stamps.layout import Layout

LAYOUTS: tuple[Layout, ...] = (
    *iperf3.LAYOUTS,
    *iperf2.LAYOUTS,
    *stamp.LAYOUTS,
    *mgen.LAYOUTS,
    *ditg.LAYOUTS,
    *ping.LAYOUTS,
    *ns3.LAYOUTS,
    *nuttcp.LAYOUTS,
)
