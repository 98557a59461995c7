"""The bytes that a link charges for each packet beyond its IP size."""

END_NODE = 0  # shaping on the sender works on IP packets
DELAY_NODE = 14  # dummynet on a bridge counts the Ethernet header, and not the checksum
VETH = DELAY_NODE + 16
WIRE = 38  # a link that only Ethernet itself limits

USUAL = (END_NODE, DELAY_NODE, VETH, WIRE)
