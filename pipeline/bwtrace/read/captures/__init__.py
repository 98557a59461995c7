"""pcap and pcapng files, and the headers in their frames."""
